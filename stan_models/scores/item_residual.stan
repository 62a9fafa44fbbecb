{# Included by a half that has set `expected` (by item, or empty for 0) and `n_columns`. #}
data {
  vector<lower=0, upper=1>[n_items] has_residual;  // 0 for a none option
  real<lower=0> typical_item_spread;

  // The likelihood's Gaussian site, for partial non-centring. It does not change the posterior.
  matrix<lower=0>[n_items, {{ n_columns }}] item_precision;
  matrix[n_items, {{ n_columns }}] item_linear;
}
parameters {
  % if plain and learns
  real<lower=0> item_spread;
  matrix[n_items, {{ n_columns }}] item_z;
  % elif plain
  matrix[n_items, {{ n_columns }}] item_deviation;
  % else
  matrix[n_items, {{ n_columns }}] item_free;
  real item_log_spread;
  % endif
}
transformed parameters {
  // Each item deviates from what its features predict. The residuals are that, less its mean.
  % set centre = expected or "rep_matrix(0, n_items, %s)" % n_columns
  % if plain and learns
  matrix[n_items, {{ n_columns }}] item_deviation = item_spread * item_z;
  % elif learns
  real item_spread = spread_lp(item_log_spread, typical_item_spread);
  matrix[n_items, {{ n_columns }}] item_deviation
      = deviations_lp(item_free, {{ centre }}, item_spread, item_precision, item_linear);
  % elif not plain
  matrix[n_items, {{ n_columns }}] item_deviation = item_free - {{ centre }};
  % endif
  matrix[n_items, {{ n_columns }}] item_residual = rep_matrix(has_residual, {{ n_columns }})
      .* (item_deviation - rep_matrix(has_residual' * item_deviation / sum(has_residual), n_items));
}
model {
  % if learns
  item_spread ~ {{ prior("item_spread", item_spread_prior) }};
  % endif
  % if plain and learns
  to_vector(item_z) ~ std_normal();
  % elif has_prior
  to_vector(item_deviation) ~ normal(0, {{ "item_spread" if learns else "typical_item_spread" }});
  % endif
}

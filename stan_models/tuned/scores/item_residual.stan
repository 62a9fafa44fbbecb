/*
 * A random effect of each item, with `n_columns` entries. Where the includer sets `expected`, the
 * matrix that the items' features predict, the parameter is that plus the deviation.
 */
% set centre = expected if expected is defined else "rep_matrix(0, n_items, %s)" % n_columns
data {
  vector<lower=0, upper=1>[n_items] has_residual;  // 0 for a none option
  real<lower=0> typical_item_spread;

  // The likelihood's Gaussian site, for partial non-centring. It does not change the posterior.
  matrix<lower=0>[n_items, {{ n_columns }}] item_precision;
  matrix[n_items, {{ n_columns }}] item_linear;
}
parameters {
  matrix[n_items, {{ n_columns }}] item_free;
  real item_log_spread;
}

% if learns
transformed parameters {
  real item_spread = spread_lp(item_log_spread, typical_item_spread);
  matrix[n_items, {{ n_columns }}] item_deviation
      = deviations_lp(item_free, {{ centre }}, item_spread, item_precision, item_linear);
}
model {  // priors
  item_spread ~ {{ item_spread_prior }};  // prior: item_spread
  to_vector(item_deviation) ~ normal(0, item_spread);
}
% else
transformed parameters {
  matrix[n_items, {{ n_columns }}] item_deviation = item_free - {{ centre }};
}
model {  // priors
  to_vector(item_deviation) ~ normal(0, typical_item_spread);
}
% endif

transformed parameters {
  // The residuals are the items' deviations from what their features predict, less their mean.
  matrix[n_items, {{ n_columns }}] item_residual = rep_matrix(has_residual, {{ n_columns }})
      .* (item_deviation - rep_matrix(has_residual' * item_deviation / sum(has_residual), n_items));
}

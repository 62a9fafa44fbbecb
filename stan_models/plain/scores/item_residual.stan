/* A random effect of each item, beyond what its features predict. It has `n_columns` entries. */
data {
  vector<lower=0, upper=1>[n_items] has_residual;  // 0 for a none option
  real<lower=0> typical_item_spread;
}

% if learns
parameters {
  real<lower=0> item_spread;
  matrix[n_items, {{ n_columns }}] item_z;
}
transformed parameters {
  matrix[n_items, {{ n_columns }}] item_deviation = item_spread * item_z;
}
model {  // priors
  item_spread ~ {{ item_spread_prior }};  // prior: item_spread
  to_vector(item_z) ~ std_normal();
}
% else
parameters {
  matrix[n_items, {{ n_columns }}] item_deviation;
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

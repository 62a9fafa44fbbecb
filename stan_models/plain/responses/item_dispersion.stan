// Each item has an error of its own size (Thurstone's Case III), with a geometric mean of 1.
data {
  int<lower=2> n_dispersions;  // one for each item
  real<lower=0> typical_item_dispersion_spread;
}
% if learns_item_dispersions
parameters {
  sum_to_zero_vector[n_dispersions] item_dispersion_z;
  real<lower=0> item_dispersion_spread;
}
transformed parameters {
  vector[n_dispersions] log_item_dispersion = item_dispersion_spread * item_dispersion_z;
}
model {  // priors
  item_dispersion_spread ~ gamma(2, 2 / typical_item_dispersion_spread);  // prior: item_dispersion_spread
  item_dispersion_z ~ std_normal();
}
% else
parameters {
  sum_to_zero_vector[n_dispersions] log_item_dispersion;
}
model {  // priors
  log_item_dispersion ~ normal(0, typical_item_dispersion_spread);
}
% endif

transformed parameters {
  vector[n_dispersions] item_dispersion = exp(log_item_dispersion);
}

// Each item has an error of its own size (Thurstone's Case III), with a geometric mean of 1.
data {
  int<lower=1> n_dispersion_contrasts;
  int<lower=2> n_dispersions;  // one for each item
  real<lower=0> typical_item_dispersion_spread;
  real<lower=0> item_dispersion_precision;  // roughly the likelihood's. It does not change the posterior.
}
parameters {
  vector[n_dispersion_contrasts] item_dispersion_free;
  real item_dispersion_log_spread;
}

% if learns_item_dispersions
transformed parameters {
  real item_dispersion_spread = typical_item_dispersion_spread * exp(item_dispersion_log_spread);
  // Partial non-centring: the contrasts' rough standard deviation, over that at the typical spread.
  real item_dispersion_width = sqrt((item_dispersion_precision + inv_square(typical_item_dispersion_spread))
                                    / (item_dispersion_precision + inv_square(item_dispersion_spread)));
  vector[n_dispersion_contrasts] item_dispersion_contrast = item_dispersion_width * item_dispersion_free;
}
model {  // priors
  item_dispersion_spread ~ gamma(2, 2 / typical_item_dispersion_spread);  // prior: item_dispersion_spread
  item_dispersion_contrast ~ normal(0, item_dispersion_spread);
  target += item_dispersion_log_spread + n_dispersion_contrasts * log(item_dispersion_width);  // the Jacobian
}
% else
transformed parameters {
  vector[n_dispersion_contrasts] item_dispersion_contrast = item_dispersion_free;
}
model {  // priors
  item_dispersion_contrast ~ normal(0, typical_item_dispersion_spread);
}
% endif

transformed parameters {
  vector[n_dispersions] item_dispersion = exp(col(zero_sum(rep_matrix(item_dispersion_contrast, 1)), 1));
}

/* The size of each subject's error. It is lognormal over subjects, with a geometric mean of 1. */
data {
  real<lower=0> typical_dispersion_spread;
}
% if learns
parameters {
  vector[n_subjects] dispersion_z;
  real<lower=0> dispersion_spread;
}
transformed parameters {
  vector[n_subjects] log_dispersion = dispersion_spread * dispersion_z;
}
model {  // priors
  dispersion_spread ~ gamma(2, 2 / typical_dispersion_spread);  // prior: dispersion_spread
  dispersion_z ~ std_normal();
}
% else
parameters {
  vector[n_subjects] log_dispersion;
}
model {  // priors
  log_dispersion ~ normal(0, typical_dispersion_spread);
}
% endif

transformed parameters {
  vector[n_subjects] dispersion = exp(log_dispersion - mean(log_dispersion));
}

% if has_dispersion_level
% include "responses/common_dispersion.stan"
transformed parameters {
  dispersion *= common_dispersion;
}
% endif

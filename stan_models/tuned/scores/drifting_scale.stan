% include "scores/random_scale.stan"
// The scores drift: each is a random walk through time, around its item_score.
% if learns
data {
  real<lower=0> typical_drift;
}
parameters {
  real log_drift;
}
transformed parameters {
  real drift = spread_lp(log_drift, typical_drift);
}
model {  // priors
  drift ~ {{ drift_prior }};  // prior: drift
}
% else
data {
  real<lower=0> drift;  // learned beforehand
}
% endif
% include "scores/walk.stan"

% include "scores/random_scale.stan"
// The scores drift: each is a random walk through time, around its item_score.
data {
  real<lower=0> typical_drift;
}
% if learns
parameters {
  real<lower=0> drift;
}
model {  // priors
  drift ~ {{ drift_prior }};  // prior: drift
}
% else
transformed data {
  real drift = typical_drift;
}
% endif
% include "scores/walk.stan"

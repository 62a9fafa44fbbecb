% include "scores/random_scale.stan"
// The scores drift: each is a random walk through time, around its item_score.
% if learns
parameters {
  real<lower=0> drift;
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

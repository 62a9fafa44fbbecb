/* The size of the error, where the scores cannot change their own size. */
% if has_unit_size
data {
  real<lower=0> least_dispersion;  // exact distances would otherwise send it to 0
}
parameters {
  real<lower=least_dispersion> common_dispersion;
}
model {  // priors
  common_dispersion - least_dispersion ~ lognormal(-1, 1.5);  // prior: common_dispersion
}
% else
parameters {
  real<lower=0> common_dispersion;
}
model {  // priors
  common_dispersion ~ lognormal(0, 5);  // prior: common_dispersion
}
% endif

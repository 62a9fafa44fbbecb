/* The size of the error, where the scores cannot change their own size. */
data {
  real<lower=0> least_dispersion;  // exact distances would otherwise send it to 0
}
parameters {
  real dispersion_level;
}
transformed parameters {
  real common_dispersion = {{ "least_dispersion + " if has_unit_size }}exp(dispersion_level);
  vector[n_cells] sharpness = rep_vector(1 / common_dispersion, n_cells);
}
model {  // priors
  dispersion_level ~ normal({{ "-1, 1.5" if has_unit_size else "0, 5" }});  // prior, on the log scale: common_dispersion
}

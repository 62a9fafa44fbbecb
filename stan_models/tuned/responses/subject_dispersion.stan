/* The size of each subject's error, which is lognormal over subjects. */
data {
  real<lower=0> typical_dispersion_spread;
  real<lower=0> least_dispersion;  // exact distances would otherwise send it to 0

  // The likelihood's Gaussian site, for partial non-centring. It does not change the posterior.
  vector<lower=0>[n_subjects] dispersion_precision;
  vector[n_subjects] dispersion_linear;
}
parameters {
  vector[n_subjects] dispersion_free;
  real dispersion_log_spread;
  real dispersion_level;  // only where the scores cannot change their size
}

% if learns
transformed parameters {
  real dispersion_spread = spread_lp(dispersion_log_spread, typical_dispersion_spread);
  vector[n_subjects] log_dispersion
      = members_lp(dispersion_free, 0, dispersion_spread, dispersion_precision, dispersion_linear);
}
model {  // priors
  dispersion_spread ~ gamma(2, 2 / typical_dispersion_spread);  // prior: dispersion_spread
  log_dispersion ~ normal(0, dispersion_spread);
}
% else
transformed parameters {
  vector[n_subjects] log_dispersion = dispersion_free;
}
model {  // priors
  log_dispersion ~ normal(0, typical_dispersion_spread);
}
% endif

% set level = "log(least_dispersion + exp(dispersion_level))" if has_unit_size else "dispersion_level"
transformed parameters {
  vector[n_subjects] dispersion
      = exp(log_dispersion - mean(log_dispersion){{ " + " ~ level if has_dispersion_level }});
  vector[n_cells] sharpness = (1 ./ dispersion)[cell_subject];
}

% if has_dispersion_level
model {  // priors
  dispersion_level ~ normal({{ "-1, 1.5" if has_unit_size else "0, 5" }});  // prior, on the log scale: common_dispersion
}
% endif

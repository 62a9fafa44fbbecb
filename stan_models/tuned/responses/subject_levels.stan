/* A random intercept, held as the mean of each subject's shifted thresholds: their `zero`. */
data {
  real<lower=0> typical_level_spread;

  // The likelihood's Gaussian site, for partial non-centring. It does not change the posterior.
  vector<lower=0>[n_subjects] zero_precision;
  vector[n_subjects] zero_linear;
}
parameters {
  vector[n_subjects] zero_free;
  real zero_log_spread;
}

% if learns
transformed parameters {
  real level_spread = spread_lp(zero_log_spread, typical_level_spread);
}
model {  // priors
  level_spread ~ gamma(2, 2 / typical_level_spread);  // prior: level_spread
}
% endif

% if not is_marginal
transformed parameters {
  // The mean of each subject's thresholds: the lower it is, the more generous they are.
  % if learns
  vector[n_subjects] subject_zero
      = members_lp(zero_free, threshold_mean[1], level_spread, zero_precision, zero_linear);
  % else
  vector[n_subjects] subject_zero = zero_free;
  % endif
  vector[n_subjects] subject_level = threshold_mean[1] - subject_zero;
  % if is_conditional
  vector[n_cells] zero = subject_zero[cell_subject];
  % endif
}
model {  // priors
  subject_level ~ normal(0, {{ "level_spread" if learns else "typical_level_spread" }});
}
% endif

/* Each subject's own thresholds. Their mean and the logs of their gaps are normal over subjects. */
data {
  int<lower=1> n_thresholds;
  real<lower=0> typical_threshold_spread;
  real<lower=0> typical_gap;

  // The likelihood's Gaussian site, for partial non-centring. It does not change the posterior.
  matrix<lower=0>[n_subjects, n_thresholds] threshold_precision;
  matrix[n_subjects, n_thresholds] threshold_linear;
}
parameters {
  matrix[n_subjects, n_thresholds] threshold_free;
  row_vector[n_thresholds] threshold_mean;  // the thresholds' mean, then the logs of their gaps
  vector[n_thresholds] threshold_log_spread;
}
model {  // priors
  threshold_mean[1] ~ {{ threshold_mean_prior }};  // prior: threshold_mean
  % if has_gaps
  threshold_mean[2:n_thresholds] ~ normal({{ log_typical_gap }}, 1.5);  // prior, on the log scale: threshold_gap
  % endif
}

% if learns
transformed parameters {
  vector[n_thresholds] threshold_spread = spreads_lp(threshold_log_spread, typical_threshold_spread);
}
model {  // priors
  threshold_spread ~ gamma(2, 2 / typical_threshold_spread);  // prior: threshold_spread
}
% endif

% if not is_marginal
transformed parameters {
  % if learns
  matrix[n_subjects, n_thresholds] threshold_parts;
  for (k in 1:n_thresholds) {
    threshold_parts[ : , k] = members_lp(col(threshold_free, k), threshold_mean[k], threshold_spread[k],
                                         col(threshold_precision, k), col(threshold_linear, k));
  }
  % else
  matrix[n_subjects, n_thresholds] threshold_parts = threshold_free;
  % endif
  matrix[n_subjects, n_thresholds] subject_threshold = thresholds(threshold_parts);
  % if is_conditional
  vector[n_cells] zero = col(threshold_parts, 1)[cell_subject];
  % endif
}
model {  // priors
  for (k in 1:n_thresholds) {
    col(threshold_parts, k)
        ~ normal(threshold_mean[k], {{ "threshold_spread[k]" if learns else "typical_threshold_spread" }});
  }
}
% endif

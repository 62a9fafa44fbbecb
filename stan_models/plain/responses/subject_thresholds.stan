/* Each subject's own thresholds. Their mean and the logs of their gaps are normal over subjects. */
data {
  int<lower=1> n_thresholds;
  real<lower=0> typical_threshold_spread;
  real<lower=0> typical_gap;
}
parameters {
  row_vector[n_thresholds] threshold_mean;  // the thresholds' mean, then the logs of their gaps
}
model {  // priors
  threshold_mean[1] ~ {{ threshold_mean_prior }};  // prior: threshold_mean
  % if has_gaps
  threshold_mean[2:n_thresholds] ~ normal({{ log_typical_gap }}, 1.5);  // prior, on the log scale: threshold_gap
  % endif
}

% if learns
parameters {
  vector<lower=0>[n_thresholds] threshold_spread;
  matrix[n_subjects, n_thresholds] threshold_z;
}
transformed parameters {
  matrix[n_subjects, n_thresholds] threshold_parts
      = rep_matrix(threshold_mean, n_subjects) + diag_post_multiply(threshold_z, threshold_spread);
}
model {  // priors
  threshold_spread ~ gamma(2, 2 / typical_threshold_spread);  // prior: threshold_spread
  to_vector(threshold_z) ~ std_normal();
}
% else
parameters {
  matrix[n_subjects, n_thresholds] threshold_parts;
}
model {  // priors
  for (k in 1:n_thresholds) {
    col(threshold_parts, k) ~ normal(threshold_mean[k], typical_threshold_spread);
  }
}
% endif

transformed parameters {
  matrix[n_subjects, n_thresholds] subject_threshold = thresholds(threshold_parts);
}

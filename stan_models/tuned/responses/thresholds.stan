/* Ordered thresholds that all subjects share. */
data {
  int<lower=1> n_thresholds;
  real<lower=0> typical_gap;
}
parameters {
  row_vector[n_thresholds] threshold_mean;  // the thresholds' mean, then the logs of their gaps
}
% if not is_marginal
transformed parameters {
  vector[n_thresholds] threshold = to_vector(thresholds(rep_matrix(threshold_mean, 1)));
  % if is_conditional and not shifted_thresholds
  vector[n_cells] zero = rep_vector(threshold_mean[1], n_cells);
  % endif
}
% endif
model {  // priors
  threshold_mean[1] ~ {{ threshold_mean_prior }};  // prior: threshold_mean
  % if has_gaps
  threshold_mean[2:n_thresholds] ~ normal({{ log_typical_gap }}, 1.5);  // prior, on the log scale: threshold_gap
  % endif
}

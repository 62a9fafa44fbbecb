/* Ordered thresholds that all subjects share. */
data {
  int<lower=1> n_thresholds;
  real<lower=0> typical_gap;
}
parameters {
  ordered[n_thresholds] threshold;
}
model {  // priors
  mean(threshold) ~ {{ threshold_mean_prior }};  // prior: threshold_mean
  % if has_gaps
  tail(threshold, n_thresholds - 1) - head(threshold, n_thresholds - 1) ~ lognormal({{ log_typical_gap }}, 1.5);  // prior: threshold_gap
  % endif
}

/*
 * The covariance of the subjects' part-worths, which is factor * factor'. The parameters describe
 * it once its levels are stretched, because that is what the data pin down.
 */
% set shape = prior_argument("correlation", 2)
parameters {
  vector[n_worths] worth_log_spread;
  vector[(n_worths * (n_worths - 1)) %/% 2] worth_correlation;
}
transformed parameters {
  vector[n_worths] worth_spread = spreads_lp(worth_log_spread, typical_spread);
  % if is_correlated
  matrix[n_worths, n_worths] correlation_factor = correlation_factor_lp(worth_correlation, n_worths);
  matrix[n_worths, n_worths] factor = diag_pre_multiply(worth_spread, correlation_factor);
  % else
  matrix[n_worths, n_worths] factor = diag_matrix(worth_spread);
  % endif
  real score_variance = dot_product(design_variance, square(worth_spread));
}
% if is_correlated
model {  // priors
  correlation_factor ~ lkj_factor({{ shape }});
}
% endif

% if has_levels
data {
  matrix[n_worths, n_worths] feature_mean;  // averages over the worths of one feature
  int<lower=1> n_features;
  array[n_features] int<lower=1, upper=n_worths> feature_worth;  // one worth of each
  int<lower=3> n_levels;  // of all the features that have three or more
  matrix[n_levels, n_worths] level_contrast;
}
parameters {
  vector[n_levels] worth_log_stretch;  // subjects differ more over some levels than others
}
transformed parameters {
  vector[n_worths] unstretched_spread
      = unstretched_lp(factor, worth_log_stretch, level_contrast, feature_mean, {{ shape }});
}
model {  // priors
  sqrt(feature_mean * square(unstretched_spread))[feature_worth] ~ {{ subject_spread_prior }};  // prior: subject_spread
  unstretched_spread ~ spread_shares(feature_mean);
  worth_log_stretch ~ normal(0, 0.7);  // prior: level_stretch
}
% else
model {  // priors
  worth_spread ~ {{ subject_spread_prior }};  // prior: subject_spread
}
% endif

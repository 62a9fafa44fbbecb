/* The covariance of the subjects' part-worths, which is factor * factor'. */
data {
  matrix[n_worths, n_worths] feature_mean;  // averages over the worths of one feature
  int<lower=1> n_features;
  array[n_features] int<lower=1, upper=n_worths> feature_worth;  // one worth of each
  int<lower=3> n_levels;  // of all the features that have three or more
  matrix[n_levels, n_worths] level_contrast;
}
parameters {
  vector[n_worths] worth_log_spread;
  vector[(n_worths * (n_worths - 1)) %/% 2] worth_correlation;
  vector[n_levels] worth_log_stretch;  // subjects differ more over some levels than others
}
transformed parameters {
  vector[n_worths] worth_spread = spreads_lp(worth_log_spread, typical_spread);
  % if is_correlated
  matrix[n_worths, n_worths] correlation_factor = correlation_factor_lp(worth_correlation, n_worths);
  matrix[n_worths, n_worths] factor = diag_pre_multiply(worth_spread, correlation_factor);
  % else
  matrix[n_worths, n_worths] factor = diag_matrix(worth_spread);
  % endif
  % if has_levels
  factor = {{ "" if is_marginal else "triangular" }}(level_stretch(worth_log_stretch, level_contrast, feature_mean) * factor);
  % endif
  real score_variance = dot_product(design_variance, square(worth_spread));
}
model {  // priors
  % if has_levels
  sqrt(feature_mean * square(worth_spread))[feature_worth] ~ {{ subject_spread_prior }};  // prior: subject_spread
  worth_spread ~ spread_shares(feature_mean);
  worth_log_stretch ~ normal(0, 0.7);  // prior: level_stretch
  % else
  worth_spread ~ {{ subject_spread_prior }};  // prior: subject_spread
  % endif
  % if is_correlated
  correlation_factor ~ lkj_factor({{ prior_argument("correlation", 2) }});
  % endif
}

/* The covariance of the subjects' part-worths, which is factor * factor'. */
parameters {
  vector<lower=0>[n_worths] worth_spread;
}

% if is_correlated
parameters {
  cholesky_factor_corr[n_worths] correlation_factor;
}
transformed parameters {
  matrix[n_worths, n_worths] factor = diag_pre_multiply(worth_spread, correlation_factor);
}
model {  // priors
  correlation_factor ~ lkj_corr_cholesky({{ prior_argument("correlation", 2) }});
}
% else
transformed parameters {
  matrix[n_worths, n_worths] factor = diag_matrix(worth_spread);
}
% endif

% if has_levels
/* A feature of three or more levels has one spread, and a prior that treats its levels alike. */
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
  factor = level_stretch(worth_log_stretch, level_contrast, feature_mean) * factor;
}
model {  // priors
  sqrt(feature_mean * square(worth_spread))[feature_worth] ~ {{ subject_spread_prior }};  // prior: subject_spread
  worth_spread ~ spread_shares(feature_mean);
  worth_log_stretch ~ normal(0, 0.7);  // prior: level_stretch
}
% else
model {  // priors
  worth_spread ~ {{ subject_spread_prior }};  // prior: subject_spread
}
% endif

/*
 * The covariance of many part-worths, which is factor * factor'. Each level has a unique part, and
 * a loading on each of a few common factors. Both are in units of its feature's spread.
 */
data {
  int<lower=1> n_features;
  int<lower=1> n_levels;  // a number counts as one
  array[n_levels] int<lower=1, upper=n_features> level_feature;
  matrix[n_levels, n_worths] level_contrast;  // the worths are contrasts of the levels
  matrix[n_features, n_levels] feature_mean;  // averages its levels, and is 0 if it has none
  vector<lower=0>[n_levels] level_variance;  // each one's part of design_variance
  int<lower=1> n_factors;
  int<lower=1> n_sparse;
  array[n_sparse] int<lower=1, upper=n_levels> sparse_level;  // its loadings have heavy tails
  int<lower=1> n_dense;
  array[n_dense] int<lower=1, upper=n_levels> dense_level;  // such as an interaction's contrasts
  int<lower=1> n_stretches;
  matrix[n_levels, n_stretches] stretch_design;  // sums to zero over a feature's levels
  real<lower=0> typical_size;

  // Rough standard errors, for partial non-centring. They do not change the posterior.
  real<lower=0> loading_error;
  real<lower=0> stretch_error;
  vector<lower=0>[n_levels] tail_growth;  // nor does this, which is 0 for a dense level
}
parameters {
  vector[n_features] worth_log_spread;
  matrix[n_levels, n_factors] worth_loading;
  vector[n_factors] worth_log_factor_size;
}
transformed parameters {
  vector[n_features] feature_spread = spreads_lp(worth_log_spread, typical_spread);
  vector[n_factors] factor_size = spreads_lp(worth_log_factor_size, typical_size);
  matrix[n_levels, n_factors] uncentred
      = heavy_columns_lp(worth_loading, factor_size, loading_error, tail_growth);
  matrix[n_features, n_factors] mean_loading = feature_mean * uncentred;
  vector[n_levels] unique_spread = feature_spread[level_feature];
  matrix[n_levels, n_factors] level_loading
      = (uncentred - mean_loading[level_feature]) .* rep_matrix(unique_spread, n_factors);
  vector[n_levels] common_variance = rows_dot_self(level_loading);
  real score_variance = dot_product(level_variance, square(unique_spread) + common_variance);
}
model {  // priors
  feature_spread ~ {{ subject_spread_prior }};  // prior: subject_spread
  factor_size ~ lognormal(-1.2, 1);  // prior: factor_size
  matrix[n_levels, n_factors] loading_z = diag_post_multiply(uncentred, 1 ./ factor_size);
  % if has_sparse
  to_vector(loading_z[sparse_level]) ~ student_t(2, 0, 1);
  % endif
  % if has_dense
  to_vector(loading_z[dense_level]) ~ std_normal();
  % endif
  target += -n_levels * sum(log(factor_size));  // the Jacobian
}

% if has_levels
/* Subjects differ more over some levels than others. */
parameters {
  matrix[n_stretches, 1] worth_stretch;
  vector[1] worth_log_stretch_size;
}
transformed parameters {
  vector[1] stretch_size = spreads_lp(worth_log_stretch_size, typical_size);
  matrix[n_stretches, 1] log_stretch = columns_lp(worth_stretch, stretch_size, stretch_error);
  unique_spread = unique_spread .* exp(stretch_design * col(log_stretch, 1));
}
model {  // priors
  stretch_size ~ lognormal(-1.2, 1);  // prior: stretch_size
  log_stretch ~ centred_columns(stretch_size);
}
% endif

% if not is_marginal
transformed parameters {
  matrix[n_worths, n_worths] factor = triangular(append_col(
      level_contrast' .* rep_matrix(unique_spread', n_worths), level_contrast' * level_loading));
}
% endif

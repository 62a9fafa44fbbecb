/*
 * The covariance of many part-worths, which is factor * factor'. Each level has a unique part, and
 * a loading on each of a few common factors. Both are in units of its feature's spread.
 */
data {
  int<lower=1> n_features;
  array[n_worths] int<lower=1, upper=n_features> worth_feature;
  int<lower=1> n_levels;  // a number counts as one
  array[n_levels] int<lower=1, upper=n_features> level_feature;
  matrix[n_levels, n_worths] level_contrast;  // the worths are contrasts of the levels
  int<lower=1> n_factors;
  int<lower=1> n_sparse;
  array[n_sparse] int<lower=1, upper=n_levels> sparse_level;  // its loadings have heavy tails
  int<lower=1> n_dense;
  array[n_dense] int<lower=1, upper=n_levels> dense_level;  // such as an interaction's contrasts
  int<lower=1> n_stretches;
  matrix[n_levels, n_stretches] stretch_design;  // sums to zero over a feature's levels
}
parameters {
  vector<lower=0>[n_features] feature_spread;
  vector<lower=0>[n_factors] factor_size;
  matrix[n_levels, n_factors] loading_z;
}
transformed parameters {
  matrix[n_worths, n_factors] loading = diag_pre_multiply(
      feature_spread[worth_feature], level_contrast' * diag_post_multiply(loading_z, factor_size));
  vector[n_levels] unique_spread = feature_spread[level_feature];
}
model {  // priors
  feature_spread ~ {{ subject_spread_prior }};  // prior: subject_spread
  factor_size ~ lognormal(-1.2, 1);  // prior: factor_size
  % if has_sparse
  to_vector(loading_z[sparse_level]) ~ student_t(2, 0, 1);
  % endif
  % if has_dense
  to_vector(loading_z[dense_level]) ~ std_normal();
  % endif
}

% if has_levels
/* Subjects differ more over some levels than others. */
parameters {
  real<lower=0> stretch_size;
  vector[n_stretches] stretch_z;
}
transformed parameters {
  unique_spread = unique_spread .* exp(stretch_size * (stretch_design * stretch_z));
}
model {  // priors
  stretch_size ~ lognormal(-1.2, 1);  // prior: stretch_size
  stretch_z ~ std_normal();
}
% endif

transformed parameters {
  matrix[n_worths, n_worths] factor
      = triangular(append_col(diag_post_multiply(level_contrast', unique_spread), loading));
}

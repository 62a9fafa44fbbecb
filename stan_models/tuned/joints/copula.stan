// The factors' correlations enter by a Gaussian copula of the subjects' estimates: their normal
// log likelihood, less what it would be if they were independent.
data {
  real<lower=0> n_estimates;
  vector<lower=0>[n_levels] sampling_variance;  // of a typical subject's own estimates
  matrix[n_levels, n_levels] scatter;  // their mean squares and products
  real<lower=0> size_at_centre;  // the sum of the levels' variances, at which it is held here
}
model {
  real resizing = size_at_centre / (dot_self(unique_spread) + sum(common_variance));
  vector[n_levels] unique_variance = resizing * square(unique_spread) + sampling_variance;
  vector[n_levels] total_variance = unique_variance + resizing * common_variance;

  // The Woodbury identity gives the determinant and the inverse of the estimates' covariance.
  matrix[n_levels, n_factors] weight = level_loading .* rep_matrix(1 ./ unique_variance, n_factors);
  matrix[n_factors, n_factors] of_factors
      = identity_matrix(n_factors) + resizing * (level_loading' * weight);
  matrix[n_factors, n_factors] root = cholesky_decompose(0.5 * (of_factors + of_factors'));
  matrix[n_levels, n_factors] scaled = weight * mdivide_left_tri_low(root, identity_matrix(n_factors))';
  target += -0.5 * n_estimates
            * (sum(log(unique_variance ./ total_variance)) + 2 * sum(log(diagonal(root)))
               + dot_product(diagonal(scatter), 1 ./ unique_variance - 1 ./ total_variance)
               - resizing * dot_product(to_vector(scaled), to_vector(scatter * scaled)));
}

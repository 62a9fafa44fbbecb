/**
 * A normal prior whose scale is learned. That scale has a scaled inverse chi-square prior with 4
 * degrees of freedom, so x is multivariate t.
 */
real normal_of_learned_size_lpdf(vector x, real scale) {
  return -0.5 * (4 + rows(x)) * log1p(dot_self(x) / (4 * square(scale)));
}

/** Multivariate normal columns, given the Cholesky factor of their covariance. */
real normal_columns_lpdf(matrix x, matrix expected, matrix factor) {
  matrix[rows(x), rows(x)] whitening = mdivide_left_tri_low(factor, identity_matrix(rows(x)));
  return -0.5 * dot_self(to_vector(whitening * (x - expected)))
         - cols(x) * sum(log(diagonal(factor)));
}

/** Normal entries around zero, with a standard deviation for each column. */
real centred_columns_lpdf(matrix x, vector size) {
  return -0.5 * dot_product(columns_dot_self(x), 1 ./ square(size)) - rows(x) * sum(log(size));
}

/** lkj_corr_cholesky up to a constant. In stanli, Stan's own crashes on any thread but the main one. */
real lkj_factor_lpdf(matrix factor, real shape) {
  int n = rows(factor);
  return dot_product(n + 2 * shape - 2 - cumulative_sum(rep_vector(1, n)), log(diagonal(factor)));
}

/** A spread, from the log of its ratio to a typical one. Adds the Jacobian. */
real spread_lp(real log_ratio, data real typical) {
  target += log_ratio;
  return typical * exp(log_ratio);
}

/** Spreads, from the logs of their ratios to a typical one. Adds the Jacobian. */
vector spreads_lp(vector log_ratio, data real typical) {
  target += sum(log_ratio);
  return typical * exp(log_ratio);
}

/**
 * The Cholesky factor of a correlation matrix, whose row k is k - 1 free numbers and a 1, scaled
 * to unit length. Adds the Jacobian.
 */
matrix correlation_factor_lp(vector free, data int n) {
  matrix[n, n] factor = identity_matrix(n);
  for (k in 2:n) {
    row_vector[k] stretched = append_row(segment(free, ((k - 1) * (k - 2)) %/% 2 + 1, k - 1), 1)';
    real length = sqrt(dot_self(stretched));
    factor[k, 1:k] = stretched / length;
    target += -(k + 1) * log(length);
  }
  return factor;
}

/** The matrix that stretches each level by its own factor, and keeps each feature's size. */
matrix level_stretch(vector log_stretch, data matrix level_contrast, data matrix feature_mean) {
  matrix[rows(feature_mean), rows(feature_mean)] stretch
      = identity_matrix(rows(feature_mean))
        + level_contrast' * diag_pre_multiply(exp(log_stretch) - 1, level_contrast);
  return diag_pre_multiply(1 ./ sqrt(feature_mean * rows_dot_self(stretch)), stretch);
}

/**
 * The spreads of factor * factor' before level_stretch. Adds the Jacobian, and what turns an LKJ
 * prior of this shape on the stretched correlations into one on the unstretched.
 */
vector unstretched_lp(matrix factor, vector log_stretch, data matrix level_contrast,
                      data matrix feature_mean, data real shape) {
  int n = rows(factor);
  matrix[n, n] stretch = identity_matrix(n)
                         + level_contrast' * diag_pre_multiply(exp(log_stretch) - 1, level_contrast);
  vector[n] size = sqrt(feature_mean * rows_dot_self(stretch));
  matrix[n, n] whitening
      = mdivide_left_tri_low(cholesky_decompose(0.5 * (stretch + stretch')), identity_matrix(n));
  vector[n] variance = rows_dot_self(whitening' * (whitening * diag_pre_multiply(size, factor)));
  target += (0.5 * n + shape - 1) * sum(log(rows_dot_self(factor) ./ variance))
            + (n + 2 * shape - 1) * sum(log(size .* square(diagonal(whitening))));
  return sqrt(variance);
}

/** The Cholesky factor of root * root'. */
matrix triangular(matrix root) {
  matrix[rows(root), rows(root)] product = root * root';
  return cholesky_decompose(0.5 * (product + product'));
}

/**
 * The log of how evenly points spread over the dimensions (Mauchly's sphericity), whatever their
 * size. The ridge keeps it finite where they leave one out, so that the sampler meets no wall.
 */
real log_sphericity(matrix points) {
  int n = cols(points);
  matrix[n, n] scatter = points' * points * (n / dot_self(to_vector(points)));
  return 2 * sum(log(diagonal(cholesky_decompose(0.5 * (scatter + scatter')
                                                 + 0.01 * identity_matrix(n)))));
}

/**
 * Shares each feature's spread out among its contrasts as the rows of a Wishart matrix with n + 3
 * degrees of freedom do, so that with LKJ(2) correlations no level is special. With a prior on each
 * feature's root mean square, it completes the spreads'.
 */
real spread_shares_lpdf(vector spread, data matrix feature_mean) {
  vector[rows(spread)] size = sqrt(feature_mean * square(spread));  // of each contrast's feature
  return dot_product(diagonal(feature_mean), log(size))
         + (rows(spread) + 2) * sum(log(spread ./ size)) - sum(log(size));
}

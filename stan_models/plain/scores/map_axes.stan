/* The directions along which the subjects of a weighted map weigh distances. */
parameters {
  matrix[n_dims, n_dims] axes_free;
}
transformed parameters {
  // The axes are the rows of an orthogonal matrix (Gram-Schmidt). Where weights hardly differ, a
  // sampler can turn them far more easily than it could turn every point.
  matrix[n_dims, n_dims] skew_axes = identity_matrix(n_dims) + axes_free;
  matrix[n_dims, n_dims] axes_products = skew_axes * skew_axes';
  matrix[n_dims, n_dims] axes_factor = cholesky_decompose(0.5 * (axes_products + axes_products'));
  matrix[n_dims, n_dims] axes = mdivide_left_tri_low(axes_factor, skew_axes);
}
model {  // priors
  target += near_identity(axes_factor);  // affects nothing else, and leaves all axes equally likely
}

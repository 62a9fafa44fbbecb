/** n rows whose columns sum to zero, from n - 1 free rows, keeping lengths and angles. */
matrix zero_sum(matrix free) {
  int n = rows(free) + 1;
  row_vector[cols(free)] total = rep_row_vector(1, n - 1) * free;
  return append_row(free - rep_matrix(total / (n + sqrt(n)), n - 1), -total / sqrt(n));
}

/** Rows that follow from their features, or are free but sum to zero if `design` is empty. */
matrix from_design(data matrix design, matrix free) {
  if (rows(design) == 0) {
    return zero_sum(free);
  }
  return design * free;
}

/**
 * The root mean square of x, for dividing it by. That leaves the size of x free to wander, so it is
 * held near 1 here, with no effect on anything else. ML (method 0) needs neither, and gets 1.
 */
real size_lp(vector x, data int method) {
  if (method == 0) {
    return 1;
  }
  real log_size = 0.5 * log(dot_self(x) / rows(x));
  target += -0.5 * square(log_size / 0.1) - (method == 2) * rows(x) * log_size;
  return exp(log_size);
}

/**
 * A pull on the orientation of a map, so that the sampler does not circle through its rotations.
 *
 * `overlap` is anchor' * coordinates. Only its orthogonal (Gram-Schmidt) factor is used, and the
 * posterior is uniform over that factor whatever the map's shape. So the pull changes nothing that
 * survives a rotation, and needs no Jacobian.
 */
real steady_orientation(matrix overlap, data vector stiffness) {
  int n_dims = rows(overlap);
  matrix[n_dims, n_dims] rest = overlap;
  real pull = 0;
  for (t in 1:(n_dims - 1)) {
    if (stiffness[t] > 0) {
      row_vector[n_dims] axis = rest[t] / sqrt(dot_self(rest[t]));
      pull += stiffness[t] * (axis[t] - 1);
      rest = rest - (rest * axis') * axis;
    }
  }
  return pull;
}

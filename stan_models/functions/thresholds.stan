/** Ordered thresholds, from rows that hold their mean and then the logs of their gaps. */
matrix thresholds(matrix parts) {
  int m = cols(parts);
  matrix[rows(parts), m] steps = rep_matrix(0, rows(parts), m);
  for (k in 2:m) {
    steps[ : , k] = col(steps, k - 1) + exp(col(parts, k));
  }
  return steps + rep_matrix(col(parts, 1) - steps * rep_vector(1.0 / m, m), m);
}

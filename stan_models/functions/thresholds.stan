/** Ordered thresholds, from rows that hold their mean and then the logs of their gaps. */
matrix thresholds(matrix parts) {
  int m = cols(parts);
  matrix[rows(parts), m] steps = rep_matrix(0, rows(parts), m);
  for (k in 2:m) {
    steps[ : , k] = col(steps, k - 1) + exp(col(parts, k));
  }
  return steps + rep_matrix(col(parts, 1) - steps * rep_vector(1.0 / m, m), m);
}

/**
 * The log density of answers that lie `along` pieces of a scale. Each piece is `width` wide, starts
 * `room` above the score, and spans a `rise` in felt scores.
 */
vector log_measurement(vector room, vector rise, data vector along, data vector width) {
  return log_density(room + along .* rise) + log(rise ./ width);
}

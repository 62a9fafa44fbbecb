/**
 * Ordered thresholds, as one row or a row per subject, flattened by column. They are sampled as
 * their mean and the logarithms of their gaps.
 *
 * sizes: thresholds per row; subjects with thresholds of their own.
 * own: those subjects' parts, the common parts, then the logarithms of their spreads.
 * reals: the typical spread, then the evidence.
 */
vector thresholds_lp(vector own, data array[] int sizes, data vector reals, data int method) {
  int m = sizes[1];
  int n = sizes[2];
  vector[m] common = own[(n * m + 1):(n * m + m)];
  target += normal_prior(common[1:1], 10, method) + normal_prior(common[2:m], 1.5, method);
  matrix[max(n, 1), m] parts;
  if (n > 0) {
    parts = population_lp(to_matrix(own[1:(n * m)], n, m), rep_matrix(common', n),
                          own[(n * m + m + 1):rows(own)], reals[1], reals[2:(1 + 2 * n * m)],
                          method);
  } else {
    parts = rep_matrix(common', 1);
  }
  matrix[max(n, 1), m] steps = rep_matrix(0, max(n, 1), m);
  for (k in 2:m) {
    steps[ : , k] = col(steps, k - 1) + exp(col(parts, k));
  }
  return to_vector(steps + rep_matrix(col(parts, 1) - steps * rep_vector(1.0 / m, m), m));
}

/** How far thresholds lie above the scores of these cells, in units of dispersion. */
vector headroom(vector threshold, vector score, vector precision, data array[] int cell) {
  if (rows(precision) == 0) {
    return threshold - score[cell];
  }
  return (threshold - score[cell]) .* precision[cell];
}

/**
 * Ratings: Takane (1984), 13-31 to 13-34.
 *
 * sizes: ratings in the bottom or top category; ratings between.
 * index: for the first, cells and then thresholds; for the others, cells, lower and upper ones.
 * reals: for the first, 1 at the bottom or -1 at the top; then all the counts.
 */
real ratings_log_likelihood(vector score, vector precision, vector threshold, data int probit,
                            data int exact_tails, data array[] int sizes, data array[] int index,
                            data vector reals) {
  int n = sizes[1];
  int m = sizes[2];
  real total = 0;
  if (n > 0) {
    vector[n] room = headroom(threshold[index[(n + 1):(2 * n)]], score, precision, index[1:n]);
    total += dot_product(reals[(n + 1):(2 * n)], log_below(reals[1:n] .* room, probit, exact_tails));
  }
  if (m > 0) {
    vector[m] from = headroom(threshold[segment(index, 2 * n + m + 1, m)], score, precision,
                              segment(index, 2 * n + 1, m));
    vector[m] to = headroom(threshold[segment(index, 2 * n + 2 * m + 1, m)], score, precision,
                            segment(index, 2 * n + 1, m));
    total += dot_product(segment(reals, 2 * n + 1, m), log_between(from, to, probit, exact_tails));
  }
  return total;
}

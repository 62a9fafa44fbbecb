/** The sum of log Phi(lead / sqrt 2), with one logarithm for every eight terms. Not for the tails. */
real sum_log_phi(vector u, data array[] int winner, data array[] int loser) {
  int n = size(winner);
  int m = n %/% 8;
  vector[rows(u)] half = 0.5 * u;
  vector[m] product = rep_vector(1, m);
  for (k in 0:7) {
    product .*= erfc(half[loser[(k * m + 1):(k * m + m)]] - half[winner[(k * m + 1):(k * m + m)]]);
  }
  real total = sum(log(product)) - n * log(2);
  if (n > 8 * m) {
    total += sum(log(erfc(half[loser[(8 * m + 1):n]] - half[winner[(8 * m + 1):n]])));
  }
  return total;
}

/**
 * Paired comparisons, with an optional order effect and ties.
 *
 * sizes: decided pairs, tied pairs, has an order effect, has a tie parameter, is large and
 *   has only counts of 1.
 * index: every pair's winner, then every pair's loser. Tied pairs come last.
 * reals: every pair's count, then the winner's advantage if there is an order effect.
 * own: the order effect and the log of the tie parameter, where present.
 */
real pairs_log_likelihood(vector u, vector own, data int probit, data int exact_tails,
                          data array[] int sizes, data array[] int index, data vector reals) {
  int n_decided = sizes[1];
  int n = n_decided + sizes[2];
  if (probit && !exact_tails && !sizes[3] && !sizes[4] && sizes[5]) {
    return sum_log_phi(u, index[1:n], index[(n + 1):(2 * n)]);
  }
  vector[n] lead = u[index[1:n]] - u[index[(n + 1):(2 * n)]];
  if (sizes[3]) {
    lead += own[1] * reals[(n + 1):(2 * n)];
  }
  if (!sizes[4]) {
    return dot_product(reals[1:n], log_below(probit ? sqrt(0.5) * lead : lead, probit, exact_tails));
  }
  real log_tie = own[sizes[3] + 1];
  real total = 0;
  if (probit) {
    // A tie is a difference within the threshold.
    vector[n] above = sqrt(0.5) * (lead - exp(log_tie));
    total += dot_product(reals[1:n_decided], log_phi(above[1:n_decided], exact_tails));
    vector[n - n_decided] from = above[(n_decided + 1):n];
    total += dot_product(reals[(n_decided + 1):n],
                         log_between(from, from + sqrt(2) * exp(log_tie), 1, exact_tails));
  } else {
    // Davidson (1970): win, loss and tie have odds 1 : exp(-lead) : nu exp(-lead / 2).
    vector[n] tie_odds = log_tie - 0.5 * lead;
    total += dot_product(reals[(n_decided + 1):n], tie_odds[(n_decided + 1):n])
             - dot_product(reals[1:n], log_sum_exp(log1p_exp(-lead), tie_odds));
  }
  return total;
}

#include functions/links.stan
#include functions/population.stan
#include functions/pairs.stan
#include functions/luce.stan
#include functions/ratings.stan

/**
 * Each subject's precision, the inverse of its dispersion. Their geometric mean is 1 unless
 * has_level, which is set when the scores have no scale of their own to adjust.
 */
vector precision_lp(vector free, data int n_subjects, data int has_level, data vector reals,
                    data int method) {
  int n_spreads = method == 2;
  vector[n_subjects] log_dispersion = to_vector(population_lp(
      to_matrix(free[1:n_subjects], n_subjects, 1), rep_matrix(0, n_subjects, 1),
      free[(n_subjects + 1):(n_subjects + n_spreads)], reals[1], reals[2:(1 + 2 * n_subjects)],
      method));
  vector[has_level] level = free[(n_subjects + n_spreads + 1):(n_subjects + n_spreads + has_level)];
  target += normal_prior(level, 5, method);
  return exp(mean(log_dispersion) - sum(level) - log_dispersion);
}

/**
 * Adds the log likelihood of any kind of data, given the score of each cell, and the priors of the
 * response's own parameters. Programs hand over their response_* variables unread, so that a new
 * response changes none of them.
 *
 * plan: the kind of response; use the data; probit; exact tails; subjects with a dispersion of
 *   their own; dispersions have a level; entries of `free` that they take; then the kind's sizes.
 * index, reals: what the dispersions need, if there are any, then the kind's own.
 */
void response_lp(vector score, vector free, data array[] int plan, data array[] int index,
                 data vector reals, data int method) {
  int kind = plan[1];
  int use_data = plan[2];
  int probit = plan[3];
  int exact_tails = plan[4];
  int n_subjects = plan[5];
  int n_scaled = n_subjects > 0 ? rows(score) : 0;
  int first_real = n_subjects > 0 ? 2 * n_subjects + 2 : 1;
  vector[rows(free) - plan[7]] own = free[(plan[7] + 1):rows(free)];

  vector[n_subjects > 0 || plan[6] ? rows(score) : 0] precision;
  vector[rows(score)] u;
  if (n_subjects > 0) {
    precision = precision_lp(free, n_subjects, plan[6], reals, method)[index[1:n_scaled]];
    u = score .* precision;
  } else if (plan[6]) {
    target += normal_prior(free[1:1], 5, method);
    precision = rep_vector(exp(-free[1]), rows(score));
    u = score .* precision;
  } else {
    u = score;
  }

  if (kind == 1) {
    target += normal_prior(own, 2, method);
    if (use_data) {
      target += pairs_log_likelihood(u, own, probit, exact_tails, plan[8:],
                                     index[(n_scaled + 1):], reals[first_real:]);
    }
  } else if (kind == 2 && use_data) {
    target += luce_log_likelihood(u, exact_tails, plan[8:], index[(n_scaled + 1):],
                                  reals[first_real:]);
  } else if (kind == 3) {
    vector[plan[8] * max(plan[9], 1)] threshold
        = thresholds_lp(own, plan[8:9], reals[first_real:], method);
    if (use_data) {
      target += ratings_log_likelihood(score, precision, threshold, probit, exact_tails, plan[10:],
                                       index[(n_scaled + 1):],
                                       reals[(first_real + 1 + 2 * plan[8] * plan[9]):]);
    }
  }
}

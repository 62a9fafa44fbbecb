/**
 * How much a variance of the scores between subjects widens what they feel, on a log scale.
 *
 * Where each subject says little, the data fix only the ratio of the scores to that width, so the
 * effects and the stand-ins for the likelihood are made to grow with it.
 */
real log_widening(real score_variance) {
  return 0.5 * log1p(score_variance / 1.5);
}

/** Effects that are sampled in units of the widening. Adds the Jacobian. */
matrix widened_lp(matrix free, real score_variance) {
  real log_width = log_widening(score_variance);
  target += num_elements(free) * log_width;
  return exp(log_width) * free;
}

/**
 * Members of a normal population, each measured from where the population and a normal stand-in
 * for their own data would put them. The stand-in's log density is pull x - firmness x^2 / 2.
 *
 * Adds the Jacobian and no prior. So any stand-in gives the same posterior, and a good one removes
 * the funnel between the members and their spread.
 */
vector members_lp(vector free, real centre, real spread, data vector firmness, data vector pull) {
  vector[rows(free)] width = 1 ./ sqrt(1 / square(spread) + firmness);
  target += sum(log(width));
  return width .* (free + width .* (centre / square(spread) + pull));
}

/**
 * Subjects' own scores, each measured from where the population and a normal stand-in for their
 * data would put it. Adds the Jacobian and no prior, so any stand-in gives the same posterior.
 */
vector own_scores_lp(vector free, vector expected, real spread, data vector firmness,
                     data vector pull, data real firmness_power, data real pull_power,
                     data array[] int cell_subject, data array[] int last_cell) {
  int n = rows(free);
  real prior = 1 / square(spread);
  real log_width = log_widening(square(spread));
  real gain = exp(firmness_power * log_width);
  vector[n] width = 1 ./ sqrt(prior + gain * firmness);
  vector[n] white = free + width .* (prior * expected + exp(pull_power * log_width) * pull);
  target += sum(log(width));
  % if is_relative
  // Comparisons do not see a subject's level, which takes a term of rank one from the precision.
  vector[n] lean = width .* firmness;
  vector[size(last_cell)] total = subject_sums(firmness, rep_vector(1, n), last_cell);
  vector[size(last_cell)] rest = prior * subject_sums(lean, width, last_cell) ./ total;
  vector[size(last_cell)] of_free = subject_sums(lean, free, last_cell);
  vector[size(last_cell)] along = (subject_sums(lean, white, last_cell) - of_free) ./ rest
                                  + of_free ./ (sqrt(rest) + rest);
  white += lean .* (gain * along ./ total)[cell_subject];
  target += -0.5 * sum(log(rest));
  % endif
  return width .* white;
}

/**
 * Correlated part-worths, a column per subject, each measured from where the population and a
 * normal stand-in for their data would put them. `firmness` is the typical subject's precision. Adds the
 * Jacobian and no prior, so any stand-in gives the same posterior.
 */
matrix correlated_lp(matrix free, matrix effect, data matrix subject_design, matrix factor,
                     real score_variance, data matrix firmness, data matrix pull,
                     data real firmness_power, data real pull_power) {
  int n = rows(free);
  int m = cols(free);
  real log_width = log_widening(score_variance);
  matrix[m, m] whitening = mdivide_left_tri_low(factor, identity_matrix(m));
  matrix[m, m] prior = whitening' * whitening;
  matrix[m, m] width = mdivide_left_tri_low(
      cholesky_decompose(0.5 * (prior + prior') + exp(firmness_power * log_width) * firmness),
      identity_matrix(m));
  target += n * sum(log(diagonal(width)));
  return width' * (free' + (width * prior * effect') * subject_design'
                   + (exp(pull_power * log_width) * width) * pull);
}

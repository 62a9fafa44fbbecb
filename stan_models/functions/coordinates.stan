/**
 * The log of the widening: the factor by which a variance of the scores between subjects enlarges
 * the standard deviation of the noise in them.
 *
 * Where each subject says little, the data fix only the ratio of the scores to that noise, so the
 * effects and the sites for the likelihood are made to grow with it.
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
 * Partial non-centring of the members of a normal population. `free` is each one standardised by
 * its approximate conditional posterior: the population's normal times a Gaussian site for its
 * likelihood. The site's log density is linear x - precision x^2 / 2.
 *
 * Adds the Jacobian and no prior. So any site gives the same posterior, and a good one removes
 * the funnel between the members and their spread.
 */
vector members_lp(vector free, real centre, real spread, data vector precision, data vector linear) {
  vector[rows(free)] width = 1 ./ sqrt(1 / square(spread) + precision);
  target += sum(log(width));
  return width .* (free + width .* (centre / square(spread) + linear));
}

/**
 * Columns of normal entries around zero, each with its own size. They are non-centred while that is
 * under the entries' rough standard error, and centred above. Adds the Jacobian and no prior.
 */
matrix columns_lp(matrix free, vector size, data real error) {
  vector[cols(free)] width = size ./ sqrt(sqrt(1 + square(square(size / error))));
  target += rows(free) * sum(log(width));
  return diag_post_multiply(free, width);
}

/**
 * The same for heavy tails. An entry starts as width * (free + growth * free^3 / 2), which draws
 * the tails in. Its slope then levels off at the error, since the data hold a large entry.
 */
matrix heavy_columns_lp(matrix free, vector size, data real error, data vector growth) {
  vector[cols(free)] width = size ./ sqrt(sqrt(1 + square(square(size / error))));
  matrix[rows(free), cols(free)] easing = 1 + (growth * (width / error)') .* square(free);
  matrix[rows(free), cols(free)] shortfall = diag_post_multiply(1 ./ sqrt(easing), error - width);
  target += sum(log(error - shortfall ./ easing));
  return free .* (error - shortfall);
}

/**
 * Subjects' own scores, partially non-centred by a Gaussian site with a diagonal precision.
 * Adds the Jacobian and no prior, so any site gives the same posterior.
 */
vector individual_scores_lp(vector free, vector expected, real spread, data vector precision,
                     data vector linear, data real precision_power, data real linear_power,
                     data array[] int cell_subject, data array[] int last_cell) {
  int n = rows(free);
  real prior = 1 / square(spread);
  real log_width = log_widening(square(spread));
  real gain = exp(precision_power * log_width);
  vector[n] width = 1 ./ sqrt(prior + gain * precision);
  vector[n] white = free + width .* (prior * expected + exp(linear_power * log_width) * linear);
  target += sum(log(width));
  % if is_relative
  // Comparisons do not see a subject's level, which takes a term of rank one from the precision.
  // The Sherman-Morrison formula gives its inverse, and the symmetric root of that.
  vector[n] lean = width .* precision;
  vector[size(last_cell)] total = subject_sums(precision, rep_vector(1, n), last_cell);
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
 * Correlated part-worths, a column per subject, partially non-centred by a Gaussian site for their
 * likelihood. `precision` is the typical subject's. Adds the Jacobian and no prior, so any site
 * gives the same posterior.
 */
matrix correlated_lp(matrix free, matrix effect, data matrix subject_design, matrix factor,
                     real score_variance, data matrix precision, data matrix linear,
                     data real precision_power, data real linear_power) {
  int n = rows(free);
  int m = cols(free);
  real log_width = log_widening(score_variance);
  matrix[m, m] whitening = mdivide_left_tri_low(factor, identity_matrix(m));
  matrix[m, m] prior = whitening' * whitening;
  matrix[m, m] width = mdivide_left_tri_low(
      cholesky_decompose(0.5 * (prior + prior') + exp(precision_power * log_width) * precision),
      identity_matrix(m));
  target += n * sum(log(diagonal(width)));
  return width' * (free' + (width * prior * effect') * subject_design'
                   + (exp(linear_power * log_width) * width) * linear);
}

/**
 * Items' deviations from what is expected of them, partially non-centred by a Gaussian site for
 * their likelihood. Adds the Jacobian and no prior.
 */
matrix deviations_lp(matrix free, matrix expected, real spread, data matrix precision, data matrix linear) {
  matrix[rows(free), cols(free)] width = 1 ./ sqrt(1 / square(spread) + precision);
  target += sum(log(width));
  return width .* (free + width .* (linear - precision .* expected));
}

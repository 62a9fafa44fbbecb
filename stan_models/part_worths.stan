// Hierarchical conjoint: each subject has part-worths for the items' features, drawn from a
// correlated normal population whose mean may follow the subjects' features.
functions {
  #include functions/response.stan

  /**
   * The Cholesky factor of a correlation matrix with an LKJ(2) prior. Row k is (free, 1) scaled to
   * unit length; with the Jacobian, its density is the diagonal entry to the power n + 3.
   */
  matrix correlation_factor_lp(vector free, data int n, data array[] int layout) {
    matrix[n, n] stretched = to_matrix(append_row([0, 1]', free)[layout], n, n);
    vector[n] length = sqrt(rows_dot_self(stretched));
    target += -(n + 3) * sum(log(length));
    return diag_pre_multiply(1 ./ length, stretched);
  }
}
data {
  int<lower=0, upper=2> method;  // ML, MAP or posterior
  int<lower=1> n_subjects;
  int<lower=1> n_worths;
  int<lower=1> n_cells;
  array[n_subjects + 1] int<lower=1> first_cell;  // cells are sorted by subject
  matrix[n_cells, n_worths] cell_design;
  int<lower=0, upper=1> has_level;  // the last worth moves all of a subject's scores together

  int<lower=0> n_subject_features;
  matrix[n_subjects, 1 + n_subject_features] subject_design;

  // A normal stand-in for each subject's data, used as in population_lp.
  matrix[n_worths, n_worths] evidence_precision;
  matrix[n_subjects, n_worths] evidence_pull;
  array[n_worths * n_worths] int factor_layout;  // 1 above the diagonal, 2 on it, then 3, 4, ...

  real<lower=0> prior_scale;
  real<lower=0> typical_spread;

  // The judgments, as functions/response.stan describes them.
  array[4] int<lower=0> response_sizes;
  array[response_sizes[1]] int response_plan;
  array[response_sizes[2]] int response_index;
  vector[response_sizes[3]] response_reals;
}
transformed data {
  int n_spreads = method == 2 ? n_worths : 0;
}
parameters {
  matrix[1 + n_subject_features, n_worths] effect;  // for the average subject, then slopes
  matrix[n_subjects, n_worths] worth_free;
  vector[n_spreads] worth_log_spread;
  vector[(n_spreads * (n_spreads - 1)) %/% 2] worth_correlation;
  vector[response_sizes[4]] response_free;
}
model {
  matrix[n_subjects, n_worths] expected = subject_design * effect;
  matrix[n_subjects, n_worths] worth;
  if (method < 2) {
    worth = worth_free;
    target += normal_prior(to_vector(worth - expected), typical_spread, method);
  } else {
    matrix[n_worths, n_worths] factor = diag_pre_multiply(
        typical_spread * exp(worth_log_spread),
        correlation_factor_lp(worth_correlation, n_worths, factor_layout));
    matrix[n_worths, n_worths] whitening = mdivide_left_tri_low(factor, identity_matrix(n_worths));
    matrix[n_worths, n_worths] precision = whitening' * whitening;
    matrix[n_worths, n_worths] width = mdivide_left_tri_low(
        cholesky_decompose(0.5 * (precision + precision') + evidence_precision),
        identity_matrix(n_worths));
    worth = (worth_free + (expected * precision + evidence_pull) * width') * width;
    target += spread_prior(worth_log_spread)
              + n_subjects * sum(log(diagonal(width) .* diagonal(whitening)))
              - 0.5 * dot_self(to_vector((worth - expected) * whitening'));
  }

  if (has_level) {
    // The thresholds already carry the average level.
    worth[ : , n_worths] = col(worth, n_worths) - mean(col(worth, n_worths));
  }
  // A small product per subject is several times faster than gathering every cell's worths.
  matrix[n_worths, n_subjects] by_column = worth';
  vector[n_cells] score;
  for (i in 1:n_subjects) {
    score[first_cell[i]:(first_cell[i + 1] - 1)]
        = block(cell_design, first_cell[i], 1, first_cell[i + 1] - first_cell[i], n_worths)
          * col(by_column, i);
  }
  target += normal_prior(to_vector(effect), prior_scale, method);
  response_lp(score, response_free, response_plan, response_index, response_reals, method);
}

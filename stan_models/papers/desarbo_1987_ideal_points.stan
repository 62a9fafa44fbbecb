// Ideal points (DeSarbo, De Soete and Eliashberg 1987): items and subjects share one space, and a
// subject likes an item more the nearer it is.
// Paired comparisons (Thurstone): each score is felt with a standard normal error.
// The data are the paper's analgesics, partly reconstructed.
functions {
  /**
   * A normal prior whose scale is learned. That scale has a scaled inverse chi-square prior with 4
   * degrees of freedom, so x is multivariate t.
   */
  real normal_of_learned_size_lpdf(vector x, real scale) {
    return -0.5 * (4 + rows(x)) * log1p(dot_self(x) / (4 * square(scale)));
  }
}
data {
  int<lower=1> n_subjects;
  int<lower=1> n_cells;  // a cell is what has a score: a subject with an item, or with two
  array[n_cells] int<lower=1, upper=n_subjects> cell_subject;
  int<lower=1> n_judgments;

  int<lower=1> n_dims;
  int<lower=2> n_items;
  array[n_cells] int<lower=1, upper=n_items> cell_item;
  real<lower=0> prior_scale;
  real<lower=0> typical_spread;
  int<lower=1> n_item_effects;
  matrix[n_items, n_item_effects] item_design;  // H: the items' features, centred and scaled
  int<lower=1> n_item_terms;
  matrix[n_item_terms, n_item_effects] item_basis;  // from effects to the features' own units

  array[n_judgments] int<lower=1, upper=n_cells> first;  // the cells that were compared
  array[n_judgments] int<lower=1, upper=n_cells> second;
  vector<lower=-1, upper=1>[n_judgments] outcome;  // 1 if the first won, and -1 if the second did
}
parameters {
  matrix[n_item_effects, n_dims] item_effect;
  matrix[n_subjects, n_dims] subject_z;
  row_vector[n_dims] subject_mean;
  real<lower=0> subject_spread;
}
transformed parameters {
  matrix[n_items, n_dims] item_coords = item_design * item_effect;  // b = H gamma (equation 13)
  matrix[n_subjects, n_dims] subject_coords  // the ideal points a; equation 12 would make these Y alpha
      = rep_matrix(subject_mean, n_subjects) + subject_spread * subject_z;
  vector[n_cells] score = -rows_dot_self(subject_coords[cell_subject] - item_coords[cell_item]);
  vector[n_judgments] lead = score[first] - score[second];
  vector[n_judgments] log_lik;  // equations 7 and 11, with sigma = 1
  for (n in 1:n_judgments) {
    log_lik[n] = std_normal_lcdf(outcome[n] * lead[n] / sqrt(2));
  }
}
model {
  to_vector(item_effect) ~ normal_of_learned_size(prior_scale);
  subject_mean ~ normal(0, prior_scale);
  subject_spread ~ gamma(2, 2 / typical_spread);
  to_vector(subject_z) ~ std_normal();
  target += sum(log_lik);
}
generated quantities {
  matrix[n_item_terms, n_dims] gamma = item_basis * item_effect;
}

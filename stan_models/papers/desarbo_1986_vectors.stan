// Vectors (DeSarbo, Oliver and De Soete 1986): items are points and subjects are directions, and a
// subject likes an item more the farther it lies in their direction.
// Paired comparisons (Thurstone): each score is felt with a standard normal error.
// The data are simulated from the paper's fitted scores.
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
  // Only the product of the two sides' sizes matters, so the subjects carry it.
  real effect_size = sqrt(mean(square(item_effect)));
  matrix[n_item_effects, n_dims] item_shape = item_effect / effect_size;
  matrix[n_items, n_dims] item_coords = item_design * item_shape;  // b = H gamma (equation 9)
  matrix[n_subjects, n_dims] subject_coords  // the vectors a; equation 8 would make these Y alpha
      = rep_matrix(subject_mean, n_subjects) + subject_spread * subject_z;
  vector[n_cells] score = rows_dot_product(subject_coords[cell_subject], item_coords[cell_item]);
  vector[n_judgments] lead = score[first] - score[second];
  vector[n_judgments] log_lik;  // equation 3, with sigma = 1
  for (n in 1:n_judgments) {
    log_lik[n] = std_normal_lcdf(outcome[n] * lead[n] / sqrt(2));
  }
}
model {
  effect_size ~ lognormal(0, 0.1);  // affects nothing else, and leaves every shape equally likely
  subject_mean ~ normal(0, prior_scale);
  subject_spread ~ gamma(2, 2 / typical_spread);
  to_vector(subject_z) ~ std_normal();
  target += sum(log_lik);
}
generated quantities {
  matrix[n_item_terms, n_dims] gamma = item_basis * item_shape;
}

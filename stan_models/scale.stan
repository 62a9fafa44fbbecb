// One score per item, free or from its features, which subjects' features and a deviation per
// (subject, item) may shift. Thurstone; Bradley, Terry and Luce; Lipovetsky (2007), equation 16.
functions {
  #include functions/response.stan
  #include functions/geometry.stan
}
data {
  int<lower=0, upper=2> method;  // ML, MAP or posterior
  int<lower=1> n_cells;
  array[n_cells] int<lower=1> cell_item;

  int<lower=1> n_effects;
  int<lower=0> n_designed_items;  // 0 when every item's score is free
  matrix[n_designed_items, n_effects] item_design;

  int<lower=0> n_subject_features;
  int<lower=0, upper=1> has_level;  // subjects' features also move all their scores together
  matrix[n_subject_features > 0 ? n_cells : 0, n_subject_features] cell_subject_design;

  int<lower=0> n_own;  // n_cells when each subject has scores of their own, otherwise 0
  vector[2 * n_own] own_evidence;

  real<lower=0> prior_scale;
  real<lower=0> typical_spread;

  // The judgments, as functions/response.stan describes them.
  array[4] int<lower=0> response_sizes;
  array[response_sizes[1]] int response_plan;
  array[response_sizes[2]] int response_index;
  vector[response_sizes[3]] response_reals;
}
parameters {
  matrix[n_effects, 1 + n_subject_features] effect;  // for the average subject, then slopes
  vector[has_level * n_subject_features] level_slope;
  matrix[n_own, 1] own_free;
  vector[n_own > 0 && method == 2] own_log_spread;
  vector[response_sizes[4]] response_free;
}
model {
  matrix[max(n_designed_items, n_effects + 1), 1 + n_subject_features] by_item
      = from_design(item_design, effect);
  vector[n_cells] score = col(by_item, 1)[cell_item];
  for (f in 1:n_subject_features) {
    vector[n_cells] slope = col(by_item, 1 + f)[cell_item];
    if (has_level) {
      slope += level_slope[f];
    }
    score += slope .* col(cell_subject_design, f);
  }
  if (n_own > 0) {
    score = to_vector(population_lp(own_free, to_matrix(score, n_cells, 1), own_log_spread,
                                    typical_spread, own_evidence, method));
  }
  target += normal_prior(append_row(to_vector(effect), level_slope), prior_scale, method);
  response_lp(score, response_free, response_plan, response_index, response_reals, method);
}

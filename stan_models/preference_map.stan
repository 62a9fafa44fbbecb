// Items and subjects in one space. The score is a . b in the vector model (DeSarbo, Oliver and
// De Soete 1986) and -|a - b|^2 in the ideal-point model (DeSarbo, De Soete and Eliashberg 1987).
functions {
  #include functions/response.stan
  #include functions/geometry.stan
}
data {
  int<lower=0, upper=2> method;  // ML, MAP or posterior
  int<lower=0, upper=1> ideal_point;
  int<lower=1> n_dims;
  int<lower=1> n_items;
  int<lower=1> n_subjects;
  int<lower=1> n_cells;
  array[n_cells] int<lower=1, upper=n_items> cell_item;
  array[n_cells] int<lower=1, upper=n_subjects> cell_subject;

  // Each side is fixed, follows from its features, or is free. What is not used is empty.
  int<lower=0> n_fixed_items;
  matrix[n_fixed_items, n_dims] fixed_items;
  int<lower=0> n_item_effects;
  int<lower=0> n_designed_items;
  matrix[n_designed_items, n_item_effects] item_design;
  int<lower=0, upper=1> has_item_centre;  // otherwise the items are centred on the origin
  int<lower=0, upper=1> has_unit_items;  // only the product of the two sides' sizes matters

  int<lower=0> n_fixed_subjects;
  matrix[n_fixed_subjects, n_dims] fixed_subjects;
  int<lower=0> n_subject_effects;
  matrix[n_subject_effects > 0 ? n_subjects : 0, n_subject_effects] subject_design;
  int<lower=0> n_free_subjects;
  vector[2 * n_free_subjects * n_dims] subject_evidence;

  real<lower=0> prior_scale;
  real<lower=0> typical_spread;
  int<lower=0> n_anchors;
  matrix[n_dims, n_anchors] anchor;
  vector[n_dims] stiffness;

  // The judgments, as functions/response.stan describes them.
  array[4] int<lower=0> response_sizes;
  array[response_sizes[1]] int response_plan;
  array[response_sizes[2]] int response_index;
  vector[response_sizes[3]] response_reals;
}
parameters {
  matrix[n_item_effects, n_dims] item_effect;
  row_vector[has_item_centre * n_dims] item_centre;
  matrix[n_subject_effects, n_dims] subject_effect;
  matrix[n_free_subjects, n_dims] subject_free;
  row_vector[n_fixed_subjects > 0 ? 0 : n_dims] subject_mean;
  vector[n_free_subjects > 0 && method == 2] subject_log_spread;
  vector[response_sizes[4]] response_free;
}
model {
  matrix[n_items, n_dims] items;
  if (n_fixed_items > 0) {
    items = fixed_items;
  } else {
    items = from_design(item_design, item_effect);
    if (has_unit_items) {
      items /= size_lp(to_vector(item_effect), method);
    } else {
      target += learned_scale_prior(to_vector(item_effect), prior_scale, method);
    }
    if (has_item_centre) {
      items += rep_matrix(item_centre, n_items);
    }
  }

  matrix[n_subjects, n_dims] subjects;
  if (n_fixed_subjects > 0) {
    subjects = fixed_subjects;
  } else if (n_subject_effects > 0) {
    subjects = subject_design * subject_effect + rep_matrix(subject_mean, n_subjects);
  } else {
    subjects = population_lp(subject_free, rep_matrix(subject_mean, n_subjects), subject_log_spread,
                             typical_spread, subject_evidence, method);
  }

  vector[n_cells] score = rep_vector(0, n_cells);
  for (t in 1:n_dims) {
    if (ideal_point) {
      score -= square(col(subjects, t)[cell_subject] - col(items, t)[cell_item]);
    } else {
      score += col(subjects, t)[cell_subject] .* col(items, t)[cell_item];
    }
  }

  target += normal_prior(item_centre', prior_scale, method)
            + normal_prior(to_vector(subject_effect), typical_spread, method)
            + normal_prior(subject_mean', prior_scale, method);
  if (n_anchors > 0) {
    target += steady_orientation(anchor * append_row(items, subjects), stiffness);
  }
  response_lp(score, response_free, response_plan, response_index, response_reals, method);
}

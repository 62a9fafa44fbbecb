// Nonmetric multidimensional scaling (Takane and Carroll 1981). Two items' similarity is -d with
// additive error and -c log d with multiplicative error, where d is a weighted Minkowski distance.
functions {
  #include functions/response.stan
  #include functions/geometry.stan
}
data {
  int<lower=0, upper=2> method;  // ML, MAP or posterior
  int<lower=0, upper=1> multiplicative;
  real<lower=1> minkowski;
  real<lower=0> blur;  // added to squared differences, so that coinciding points have a gradient
  int<lower=1> n_dims;
  int<lower=2> n_items;
  int<lower=1> n_pairs;
  array[n_pairs] int<lower=1, upper=n_items> pair_item;
  array[n_pairs] int<lower=1, upper=n_items> pair_other;
  int<lower=1> n_cells;
  array[n_cells] int<lower=1, upper=n_pairs> cell_pair;
  array[n_cells] int<lower=1> cell_subject;

  // The items are fixed, share coordinates by level, follow from features, or are free.
  int<lower=0> n_fixed_items;
  matrix[n_fixed_items, n_dims] fixed_items;
  int<lower=0> n_level_effects;
  matrix[n_level_effects > 0 ? n_items * n_dims : 0, n_level_effects] level_design;
  int<lower=0> n_item_effects;
  int<lower=0> n_designed_items;
  matrix[n_designed_items, n_item_effects] item_design;

  int<lower=0> n_weighted;  // the subjects, for INDSCAL; otherwise 0
  vector[2 * n_weighted * n_dims] weight_evidence;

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
transformed data {
  int n_distances = n_weighted > 0 ? n_cells : n_pairs;
}
parameters {
  matrix[n_item_effects, n_dims] item_effect;
  vector[n_level_effects] level_effect;
  vector[multiplicative] log_exponent;
  matrix[n_weighted, n_dims] weight_free;
  vector[n_weighted > 0 && method == 2] weight_log_spread;
  vector[n_weighted > 0 && n_fixed_items > 0 ? n_dims : 0] log_typical_weight;
  vector[response_sizes[4]] response_free;
}
model {
  matrix[n_items, n_dims] items;
  if (n_fixed_items > 0) {
    items = fixed_items;
  } else {
    if (n_level_effects > 0) {
      items = to_matrix(level_design * level_effect, n_items, n_dims);
    } else {
      items = from_design(item_design, item_effect);
    }
    if (multiplicative) {
      // size_lp keeps the parameters' size from wandering; the map's own mean square is 1.
      items /= size_lp(append_row(to_vector(item_effect), level_effect), method);
      items /= sqrt(mean(square(items)));
    } else {
      target += learned_scale_prior(append_row(to_vector(item_effect), level_effect), prior_scale,
                                    method);
    }
  }

  matrix[n_weighted, n_dims] log_weight;
  if (n_weighted > 0) {
    log_weight = population_lp(weight_free, rep_matrix(0, n_weighted, n_dims), weight_log_spread,
                               typical_spread, weight_evidence, method);
  }
  vector[n_distances] powered = rep_vector(0, n_distances);
  for (t in 1:n_dims) {
    vector[n_pairs] apart = square(col(items, t)[pair_item] - col(items, t)[pair_other]) + blur;
    if (minkowski != 2) {
      apart = exp(0.5 * minkowski * log(apart));
    }
    if (n_weighted > 0) {
      // The axes carry the typical weight, unless they are fixed.
      vector[n_weighted] own = col(log_weight, t) - mean(col(log_weight, t));
      if (n_fixed_items > 0) {
        own += log_typical_weight[t];
      }
      powered += exp(own)[cell_subject] .* apart[cell_pair];
    } else {
      powered += apart;
    }
  }

  vector[n_distances] score;
  if (multiplicative) {
    score = -exp(log_exponent[1]) / minkowski * log(powered);
  } else if (minkowski == 2) {
    score = -sqrt(powered);
  } else {
    score = -exp(log(powered) / minkowski);
  }

  target += normal_prior(log_typical_weight, 5, method);
  if (multiplicative) {
    target += normal_prior(log_exponent - 1, 1, method);
  }
  if (n_anchors > 0) {
    target += steady_orientation(anchor * items, stiffness);
  }
  if (n_weighted > 0) {
    response_lp(score, response_free, response_plan, response_index, response_reals, method);
  } else {
    response_lp(score[cell_pair], response_free, response_plan, response_index, response_reals,
                method);
  }
}

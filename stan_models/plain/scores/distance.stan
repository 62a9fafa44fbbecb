// Nonmetric multidimensional scaling (Takane and Carroll 1981). Items are points, and the score of
// two at a distance d, which is how alike they seem, is {{ "-c log d" if is_multiplicative else "-d" }}.
% include "scores/distance_points.stan"
% set effects = "level_effect" if items == "levels" else "to_vector(item_effect)"
data {
  int<lower=1> n_item_pairs;
  array[n_item_pairs] int<lower=1, upper=n_items> pair_item;
  array[n_item_pairs] int<lower=1, upper=n_items> pair_other;
  array[n_cells] int<lower=1, upper=n_item_pairs> cell_pair;
  real<lower=1> minkowski;  // 2 is Euclidean distance, and 1 is city-block
  real<lower=0> blur;  // added to squared differences, so that coinciding points have a gradient
  real<lower=0> prior_scale;
}

% if is_scaled
transformed parameters {
  real map_size = sqrt(mean(square(item_coords)));  // only ratios of distances matter
  item_coords /= map_size;
}
model {  // priors
  sqrt(mean(square({{ effects }}))) ~ lognormal(0, 0.1);  // every shape is equally likely
}
% elif items != "fixed"
model {  // priors
  {{ effects }} ~ {{ "normal_of_learned_size(prior_scale)" if learns else "normal(0, prior_scale)" }};  // prior: {{ "gamma" if items == "designed" else "item_coords" }}
}
% endif

% if is_multiplicative
parameters {
  real<lower=0> exponent;  // c
}
model {  // priors
  exponent ~ lognormal(1, 1);  // prior: exponent
}
% endif

% if is_weighted
% include "scores/distance_weights.stan"
% endif

% if is_ordered
// d is signed: pair_item, which is later in the physical order, less pair_other (difference scaling).
transformed parameters {
  vector[n_cells] score = (col(item_coords, 1)[pair_other] - col(item_coords, 1)[pair_item])[cell_pair];
}
% else
transformed parameters {
  vector[n_cells] score;
  {
    matrix[n_item_pairs, n_dims] apart = square(item_coords[pair_item] - item_coords[pair_other]) + blur;
    % if not is_euclidean
    apart = apart .^ (minkowski / 2);
    % endif
    % if is_weighted
    vector[n_cells] total = rows_dot_product(weight[cell_subject], apart[cell_pair]);
    % else
    vector[n_cells] total = (apart * rep_vector(1, n_dims))[cell_pair];
    % endif
    vector[n_cells] d = {{ "sqrt(total)" if is_euclidean else "total .^ (1 / minkowski)" }};
    score = {{ "-exponent * log(d)" if is_multiplicative else "-d" }};
  }
}
% endif

% if ideal_point
// Ideal points (DeSarbo, De Soete and Eliashberg 1987): items and subjects share one space, and a
// subject likes an item more the nearer it is.
% else
// Vectors (DeSarbo, Oliver and De Soete 1986): items are points and subjects are directions, and a
// subject likes an item more the farther it lies in their direction.
% endif
% set who = "segment" if subjects == "segments" else "subject"
data {
  int<lower=1> n_dims;
  int<lower=2> n_items;
  array[n_cells] int<lower=1, upper=n_items> cell_item;
  row_vector[n_dims] origin;  // the centre of the fixed side, from which all is measured here
  real<lower=0> prior_scale;
  real<lower=0> typical_spread;
}

/* These define item_coords, and subject_coords or segment_coords. */
% include "scores/map_items.stan"
% include "scores/map_" ~ who ~ "s.stan"
% if is_weighted
% include "scores/map_weights.stan"
% endif
% if has_axes
% include "scores/map_axes.stan"
% endif

transformed parameters {
  % if is_weighted
  matrix[n_cells, n_dims] apart = {{ "(subject_coords[cell_subject] - item_coords[cell_item]) * axes'" if has_axes else "subject_coords[cell_subject] - item_coords[cell_item]" }};
  vector[n_cells] score = -rows_dot_product(weight[cell_subject], square(apart));
  % elif ideal_point
  vector[n_cells] score = -rows_dot_self({{ who }}_coords[cell_{{ who }}] - item_coords[cell_item]);
  % else
  vector[n_cells] score = rows_dot_product({{ who }}_coords[cell_{{ who }}], item_coords[cell_item]);
  % endif
}

% if has_origin
generated quantities {
  matrix[n_items, n_dims] item_place = item_coords + rep_matrix(origin, n_items);
  matrix[n_{{ who }}s, n_dims] subject_place = {{ who }}_coords + rep_matrix(origin, n_{{ who }}s);
}
% endif

/* The items' points: given, free, linear in their features, or equal where their levels are. */
data {
  int<lower=1> n_dims;
  int<lower=2> n_items;
  int<lower=1> n_item_effects;
}
parameters {
  matrix[n_item_effects, n_dims] item_effect;
}

% if items == "fixed"
data {
  matrix[n_items, n_dims] item_coords;
}
% elif items == "free"
transformed parameters {
  matrix[n_items, n_dims] item_coords = zero_sum(item_effect);
}
% elif items == "designed"
data {
  matrix[n_items, n_item_effects] item_design;  // the items' features, centred and scaled
  int<lower=1> n_item_terms;
  matrix[n_item_terms, n_item_effects] item_basis;  // from effects to the features' own units
}
transformed parameters {
  matrix[n_items, n_dims] item_coords = item_design * item_effect;
}
generated quantities {
  matrix[n_item_terms, n_dims] gamma = item_basis * item_effect{{ " / map_size" if is_scaled }};
}
% else
data {
  int<lower=1> n_level_effects;
  matrix[n_items * n_dims, n_level_effects] level_design;  // items of one level share a coordinate
}
parameters {
  vector[n_level_effects] level_effect;
}
transformed parameters {
  matrix[n_items, n_dims] item_coords = to_matrix(level_design * level_effect, n_items, n_dims);
}
% endif

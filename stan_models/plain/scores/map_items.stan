/* The items' points in a preference map: given, free, or linear in their features. */
% set effect = "item_shape" if has_unit_items and has_prior else "item_effect"
data {
  int<lower=1> n_item_effects;
}
parameters {
  matrix[n_item_effects, n_dims] item_effect;
}

% if effect == "item_shape"
transformed parameters {
  // Only the product of the two sides' sizes matters, so the subjects carry it.
  real effect_size = sqrt(mean(square(item_effect)));
  matrix[n_item_effects, n_dims] item_shape = item_effect / effect_size;
}
model {  // priors
  effect_size ~ lognormal(0, 0.1);  // affects nothing else, and leaves every shape equally likely
}
% elif items != "fixed"
model {  // priors
  to_vector(item_effect) ~ {{ "normal_of_learned_size(prior_scale)" if learns else "normal(0, prior_scale)" }};  // prior: {{ "gamma" if items == "designed" else "item_coords" }}
}
% endif

% if items == "fixed"
data {
  matrix[n_items, n_dims] item_coords;
}
% elif items == "free"
transformed parameters {
  matrix[n_items, n_dims] item_coords = zero_sum({{ effect }});
}
% else
data {
  matrix[n_items, n_item_effects] item_design;  // H: the items' features, centred and scaled
  int<lower=1> n_item_terms;
  matrix[n_item_terms, n_item_effects] item_basis;  // from effects to the features' own units
}
transformed parameters {
  matrix[n_items, n_dims] item_coords = item_design * {{ effect }};  // B = H gamma
}
generated quantities {
  matrix[n_item_terms, n_dims] gamma = item_basis * {{ effect }};
}
% endif

% if item_residual
% set n_columns = "n_dims"
% include "scores/item_residual.stan"
transformed parameters {
  item_coords += item_residual;
}
% endif

% if has_item_centre
/* The items' centre is at the origin, unless the answers can show where it is. */
parameters {
  row_vector[n_dims] item_centre;
}
transformed parameters {
  item_coords += rep_matrix(item_centre, n_items);
}
model {  // priors
  item_centre ~ normal(0, prior_scale);  // prior: item_centre
}
% endif

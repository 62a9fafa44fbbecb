// A scale (Thurstone; Bradley and Terry) on which an item's score is linear in its features.
% set effect = "used_effect" if is_monotone else "effect"
data {
  int<lower=2> n_items;
  array[n_cells] int<lower=1, upper=n_items> cell_item;
  int<lower=1> n_effects;
  matrix[n_items, n_effects] item_design;  // the items' features, centred and scaled
  int<lower=1> n_item_terms;
  matrix[n_item_terms, n_effects] item_basis;  // from effects to the features' own units
  int<lower=1> n_steps;
  array[n_steps] int<lower=1, upper=n_effects> step_position;  // the effects that must be positive
  int<lower=1> n_usual_effects;  // those with the usual prior
  array[n_usual_effects] int<lower=1, upper=n_effects> usual_effect;
  real<lower=0> prior_scale;
}
parameters {
  vector[n_effects] effect;  // for the average subject
}
transformed parameters {
  % if is_monotone
  vector[n_effects] used_effect = effect;
  used_effect[step_position] = {{ positive }}(effect[step_position]);
  % endif
  vector[n_items] item_score = item_design * {{ effect }};
  vector[n_cells] score = item_score[cell_item];
}
model {  // priors
  % if has_usual_effects
  effect{{ "[usual_effect]" if named_effects }} ~ normal(0, prior_scale);
  % endif
  % for first, last, distribution in named_effects
  (item_basis[{{ first }}:{{ last }}] * effect) ~ {{ distribution }};
  % endfor
}
generated quantities {
  vector[n_item_terms] beta = item_basis * {{ effect }};
}

% if subject_features
// The effects shift with the subjects' features, as in Lipovetsky (2007), equation 16.
data {
  int<lower=0> n_subject_features;
  matrix[n_cells, n_subject_features] cell_subject_design;  // centred and scaled
  matrix[n_effects, 1 + n_subject_features] is_estimated;  // 1, or 0 for no such interaction
}
parameters {
  matrix[n_effects, n_subject_features] slope;
  vector[n_subject_features] level_slope;  // moves all of a subject's scores together
}
transformed parameters {
  for (f in 1:n_subject_features) {
    vector[n_effects] interaction = slope[ : , f]{{ " .* is_estimated[ : , 1 + f]" if is_masked }};
    score += (item_design * interaction{{ " + level_slope[f]" if has_level }})[cell_item] .* cell_subject_design[ : , f];
  }
}
model {  // priors
  to_vector(slope) ~ normal(0, prior_scale);  // prior: subject_slope
  % if has_level
  level_slope ~ normal(0, prior_scale);  // prior: level_slope
  % endif
}
% endif

% if bends
% set times_slope = "used_effect[%d] *"
% include "scores/bends.stan"
% endif

% if item_residual
% set n_columns = 1
% include "scores/item_residual.stan"
transformed parameters {
  score += col(item_residual, 1)[cell_item];
}
% endif

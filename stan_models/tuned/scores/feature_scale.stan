// A scale (Thurstone; Bradley and Terry) on which an item's score is linear in its features.
% set used = "used_effect" if is_masked or is_monotone else "effect"
data {
  int<lower=2> n_items;
  array[n_cells] int<lower=1, upper=n_items> cell_item;
  int<lower=1> n_effects;
  matrix[n_items, n_effects] item_design;  // the items' features, centred and scaled
  int<lower=1> n_item_terms;
  matrix[n_item_terms, n_effects] item_basis;  // from effects to the features' own units
  int<lower=0> n_subject_features;
  matrix[n_cells, n_subject_features] cell_subject_design;  // centred and scaled
  matrix[n_effects, 1 + n_subject_features] is_estimated;  // 1, or 0 for no such interaction
  int<lower=1> n_steps;
  array[n_steps] int<lower=1, upper=n_effects> step_position;  // the effects that must be positive
  int<lower=1> n_usual_effects;  // those with the usual prior
  array[n_usual_effects] int<lower=1, upper=n_effects> usual_effect;
  real<lower=0> prior_scale;
}
parameters {
  matrix[n_effects, 1 + n_subject_features] effect;  // for the average subject, then slopes
  vector[n_subject_features] level_slope;  // moves all of a subject's scores together
}
transformed parameters {
  % if is_masked or is_monotone
  matrix[n_effects, 1 + n_subject_features] used_effect = effect{{ " .* is_estimated" if is_masked }};
  % endif
  % if is_monotone
  for (k in 1:n_steps) {
    used_effect[step_position[k], 1] = {{ positive }}(effect[step_position[k], 1]);
  }
  % endif
  matrix[n_items, 1 + n_subject_features] by_item = item_design * {{ used }};
  vector[n_items] item_score = col(by_item, 1);
  vector[n_cells] score = item_score[cell_item];
  % if subject_features
  // The effects shift with the subjects' features, as in Lipovetsky (2007), equation 16.
  for (f in 1:n_subject_features) {
    score += {{ "(col(by_item, 1 + f) + level_slope[f])" if has_level else "col(by_item, 1 + f)" }}[cell_item] .* col(cell_subject_design, f);
  }
  % endif
}
model {  // priors
  % if named_effects or "subject_slope" in named
  % if has_usual_effects
  col(effect, 1){{ "[usual_effect]" if named_effects }} ~ normal(0, prior_scale);
  % endif
  % for first, last, distribution in named_effects
  (item_basis[{{ first }}:{{ last }}] * col(effect, 1)) ~ {{ distribution }};
  % endfor
  % if subject_features
  to_vector(effect[ : , 2:(1 + n_subject_features)]) ~ normal(0, prior_scale);  // prior: subject_slope
  % endif
  % else
  to_vector(effect) ~ normal(0, prior_scale);
  % endif
  % if has_level
  level_slope ~ normal(0, prior_scale);  // prior: level_slope
  % endif
}

% if bends
% set times_slope = "used_effect[%d, 1] *"
% include "scores/bends.stan"
% endif

% if item_residual
% set expected, n_columns = "rep_matrix(item_score, 1)", 1
% include "scores/item_residual.stan"
transformed parameters {
  score += col(item_residual, 1)[cell_item];
}
% endif

generated quantities {
  vector[n_item_terms] beta = item_basis * col({{ used }}, 1);
}

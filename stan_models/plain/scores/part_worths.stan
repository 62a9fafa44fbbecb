// Hierarchical conjoint: each subject has part-worths for the items' features, drawn from a
// normal population whose mean may follow the subjects' features.
% set effect = "(effect .* is_estimated)" if is_masked else "effect"
% set worth = "monotone_worth" if is_monotone else "worth"
data {
  int<lower=2> n_items;
  array[n_cells] int<lower=1, upper=n_items> cell_item;
  int<lower=1> n_worths;
  matrix[n_cells, n_worths] cell_design;  // the features of each cell, centred and scaled
  array[n_subjects] int<lower=1, upper=n_cells> first_cell;
  int<lower=1> n_item_terms;
  matrix[n_item_terms, n_worths] item_basis;  // from worths to the features' own units
  int<lower=0> n_subject_features;
  matrix[n_subjects, 1 + n_subject_features] subject_design;  // 1, then centred and scaled features
  matrix[1 + n_subject_features, n_worths] is_estimated;  // 1, or 0 for no such interaction
  int<lower=1> n_steps;
  array[n_steps] int<lower=1, upper=n_worths> step_position;  // the worths that must be positive
  int<lower=1> n_usual_effects;  // those with the usual prior
  array[n_usual_effects] int<lower=1, upper=n_worths> usual_effect;
  real<lower=0> prior_scale;
  real<lower=0> typical_spread;
}
parameters {
  matrix[1 + n_subject_features, n_worths] effect;  // for the average subject, then slopes
}
model {  // priors
  % if has_usual_effects
  effect[1{{ ", usual_effect" if named_effects }}] ~ normal(0, prior_scale);
  % endif
  % for first, last, distribution in named_effects
  (item_basis[{{ first }}:{{ last }}] * effect[1]') ~ {{ distribution }};
  % endfor
  % if subject_features
  to_vector(effect[2:(1 + n_subject_features)]) ~ normal(0, prior_scale);  // prior: subject_slope
  % endif
}

% if learns
parameters {
  matrix[n_worths, n_subjects] worth_z;
}
% include "scores/worth_factors.stan" if has_factors else "scores/worth_covariance.stan"
transformed parameters {
  matrix[n_worths, n_subjects] worth = (subject_design * {{ effect }})' + factor * worth_z;
}
model {  // priors
  to_vector(worth_z) ~ std_normal();
}
% else
parameters {
  matrix[n_worths, n_subjects] worth;  // a column per subject
}
model {  // priors
  to_vector(worth') ~ normal(to_vector(subject_design * {{ effect }}), typical_spread);
}
% endif

transformed parameters {
  % if is_monotone
  matrix[n_worths, n_subjects] monotone_worth = worth;
  for (k in 1:n_steps) {
    monotone_worth[step_position[k]] = {{ positive }}(worth[step_position[k]]);
  }
  % endif
  vector[n_cells] score;
  for (i in 1:n_subjects) {
    score[first_cell[i]:last_cell[i]] = cell_design[first_cell[i]:last_cell[i]] * col({{ worth }}, i);
  }
  % if has_level
  // The last worth moves all of a subject's scores, and the thresholds carry its average.
  score -= mean(worth[n_worths]);
  % endif
}
generated quantities {
  % if has_prior and not is_monotone
  vector[n_item_terms] beta = item_basis * effect[1]';
  % endif
  matrix[n_subjects, n_item_terms] part_worth = (item_basis * {{ worth }})';
}

% if bends
% set times_slope = "to_vector(monotone_worth[%d])[cell_subject] .*"
% include "scores/bends.stan"
% endif

% if item_residual
% set n_columns = 1
% include "scores/item_residual.stan"
transformed parameters {
  score += col(item_residual, 1)[cell_item];
}
% endif

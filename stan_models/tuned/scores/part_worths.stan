// Hierarchical conjoint: each subject has part-worths for the items' features, drawn from a
// normal population whose mean may follow the subjects' features.
data {
  int<lower=2> n_items;
  array[n_cells] int<lower=1, upper=n_items> cell_item;
  int<lower=1> n_worths;
  matrix[n_cells, n_worths] cell_design;  // the features of each cell, centred and scaled
  array[n_subjects] int<lower=1, upper=n_cells> first_cell;
  int<lower=1> n_groups;  // of consecutive worths, whose features have few combinations
  array[n_groups] int<lower=1, upper=n_worths> last_worth;
  int<lower=1> n_combinations;
  array[n_groups] int<lower=1, upper=n_combinations> last_combination;
  matrix[n_combinations, n_worths] combination_design;  // their features, centred and scaled
  array[n_groups, n_cells] int<lower=1> cell_entry;  // in a table of combinations by subjects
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
  vector<lower=0>[n_worths] design_variance;  // the mean square of each scaled feature

  // The likelihood's Gaussian site, for partial non-centring. It does not change the posterior.
  matrix[n_worths, n_worths] worth_precision;
  matrix[n_worths, n_subjects] worth_linear;
  real worth_precision_power;
  real worth_linear_power;
}
parameters {
  matrix[1 + n_subject_features, n_worths] effect;  // for the average subject, then slopes
  matrix[n_subjects, n_worths] worth_free;
}
% set effect = "widened_effect" if learns else "effect"
% set used = "(%s .* is_estimated)" % effect if is_masked else effect
% set worth = "monotone_worth" if is_monotone else "worth"
model {  // priors
  % if named_effects or "subject_slope" in named
  % if has_usual_effects
  to_vector({{ effect }}[1]){{ "[usual_effect]" if named_effects }} ~ normal(0, prior_scale);
  % endif
  % for first, last, distribution in named_effects
  (item_basis[{{ first }}:{{ last }}] * to_vector({{ effect }}[1])) ~ {{ distribution }};
  % endfor
  % if subject_features
  to_vector({{ effect }}[2:(1 + n_subject_features)]) ~ normal(0, prior_scale);  // prior: subject_slope
  % endif
  % else
  to_vector({{ effect }}) ~ normal(0, prior_scale);
  % endif
}

% if learns
% include "scores/worth_factors.stan" if has_factors else "scores/worth_covariance.stan"
transformed parameters {
  matrix[1 + n_subject_features, n_worths] widened_effect = widened_lp(effect, score_variance);
}
% endif

% if not is_marginal
% if learns
transformed parameters {
  // A column per subject.
  matrix[n_worths, n_subjects] worth = correlated_lp(
      worth_free, {{ used }}, subject_design, factor, score_variance,
      worth_precision, worth_linear, worth_precision_power, worth_linear_power);
}
model {  // priors
  worth ~ normal_columns({{ used }}' * subject_design', factor);
}
% else
transformed parameters {
  matrix[n_worths, n_subjects] worth = worth_free';  // a column per subject
}
model {  // priors
  to_vector(worth_free) ~ normal(to_vector(subject_design * {{ used }}), typical_spread);
}
% endif
transformed parameters {
  % if is_monotone
  matrix[n_worths, n_subjects] monotone_worth = worth;
  for (k in 1:n_steps) {
    monotone_worth[step_position[k]] = {{ positive }}(worth[step_position[k]]);
  }
  % endif
  % if is_looked_up
  vector[n_cells] score
      = looked_up_products({{ worth }}, combination_design, last_worth, last_combination, cell_entry);
  % else
  vector[n_cells] score;
  for (i in 1:n_subjects) {
    score[first_cell[i]:last_cell[i]] = cell_design[first_cell[i]:last_cell[i]] * col({{ worth }}, i);
  }
  % endif
  % if has_level
  // The last worth moves all of a subject's scores, and the thresholds carry its average.
  score -= mean(worth[n_worths]);
  % endif
}
% endif

% if bends
% set times_slope = "to_vector(monotone_worth[%d])[cell_subject] .*"
% include "scores/bends.stan"
% endif

% if item_residual
% set n_columns = 1
% include "scores/item_residual.stan"
% endif
% if item_residual and not is_marginal
transformed parameters {
  score += col(item_residual, 1)[cell_item];
}
% endif

generated quantities {
  % if has_prior and not is_monotone
  vector[n_item_terms] beta = item_basis * {{ effect }}[1]';
  % endif
  matrix[n_subjects, n_item_terms] part_worth = (item_basis * {{ worth }})';
}

% from "macros.stan" import effect_priors with context
// A scale: one score per item (Thurstone; Bradley and Terry).
% if subject_features
// It shifts with the subjects' features, as in Lipovetsky (2007), equation 16.
% endif
% if individual
// Each subject's own scores lie around it.
% endif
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
  real<lower=0> typical_spread;

  // The likelihood's Gaussian site, for partial non-centring. It does not change the posterior.
  vector<lower=0>[n_cells] own_precision;
  vector[n_cells] own_linear;
  real own_precision_power;
  real own_linear_power;
}
% if plain
parameters {
  % if item_features
  vector[n_effects] effect;  // for the average subject
  matrix[n_effects, n_subject_features] slope;
  % else
  sum_to_zero_vector[n_items] item_score;
  array[n_subject_features] sum_to_zero_vector[n_items] item_slope;
  % endif
  vector[n_subject_features] level_slope;  // moves all of a subject's scores together
  % if individual and learns
  real<lower=0> subject_spread;
  vector[n_cells] own_z;
  % elif individual
  vector[n_cells] score;
  % endif
}
transformed parameters {
  % set used = "used_effect" if is_monotone else "effect"
  % if is_monotone
  vector[n_effects] used_effect = effect;
  used_effect[step_position] = {{ positive }}(effect[step_position]);
  % endif
  % if item_features
  vector[n_items] item_score = item_design * {{ used }};
  % endif
  % set common = "expected" if individual else "score"
  vector[n_cells] {{ common }} = item_score[cell_item];
  % if subject_features
  % set own = "item_slope[f]" if not item_features else "item_design * (slope[ : , f] .* is_estimated[ : , 1 + f])" if is_masked else "item_design * slope[ : , f]"
  for (f in 1:n_subject_features) {
    {{ common }} += ({{ own }}{{ " + level_slope[f]" if has_level else "" }})[cell_item] .* cell_subject_design[ : , f];
  }
  % endif
  % if individual and learns
  vector[n_cells] score = expected + subject_spread * own_z;
  % endif
}
model {
  % if has_prior
  % if item_features
{{ effect_priors("effect").rstrip() }}
  % else
  item_score ~ {{ prior("item_score", "normal(0, prior_scale)") }};
  % endif
  % if subject_features and item_features
  to_vector(slope) ~ {{ prior("subject_slope", "normal(0, prior_scale)") }};
  % elif subject_features
  for (f in 1:n_subject_features) {
    item_slope[f] ~ {{ prior("subject_slope", "normal(0, prior_scale)") }};
  }
  % endif
  % endif
}
% else
parameters {
  matrix[n_effects, 1 + n_subject_features] effect;  // for the average subject, then slopes
  vector[n_subject_features] level_slope;  // moves all of a subject's scores together
  vector[n_cells] own_free;
  real own_log_spread;
}
transformed parameters {
  % set effect = "widened_effect" if individual and learns else "effect"
  % if individual and learns
  real subject_spread = spread_lp(own_log_spread, typical_spread);
  matrix[n_effects, 1 + n_subject_features] widened_effect
      = widened_lp(effect, square(subject_spread));
  % endif
  % set used = "used_effect" if is_masked or is_monotone else effect
  % if is_masked or is_monotone
  matrix[n_effects, 1 + n_subject_features] used_effect = effect{{ " .* is_estimated" if is_masked else "" }};
  % endif
  % if is_monotone
  for (k in 1:n_steps) {
    used_effect[step_position[k], 1] = {{ positive }}(effect[step_position[k], 1]);
  }
  % endif
  % if item_features
  matrix[n_items, 1 + n_subject_features] by_item = item_design * {{ used }};
  % else
  matrix[n_items, 1 + n_subject_features] by_item = zero_sum({{ effect }});
  % endif
  vector[n_items] item_score = col(by_item, 1);
  % if not is_marginal
  % set common = "expected" if individual else "score"
  vector[n_cells] {{ common }} = item_score[cell_item];
  % if subject_features
  for (f in 1:n_subject_features) {
    % if has_level
    {{ common }} += (col(by_item, 1 + f) + level_slope[f])[cell_item] .* col(cell_subject_design, f);
    % else
    {{ common }} += col(by_item, 1 + f)[cell_item] .* col(cell_subject_design, f);
    % endif
  }
  % endif
  % if individual and learns
  vector[n_cells] score = individual_scores_lp(own_free, expected, subject_spread, own_precision, own_linear,
                                        own_precision_power, own_linear_power, cell_subject, last_cell);
  % elif individual
  vector[n_cells] score = own_free;
  % endif
  % endif
}
model {
  % if has_prior and not (named_effects or "item_score" in named or "subject_slope" in named)
  to_vector({{ effect }}) ~ normal(0, prior_scale);
  % elif has_prior
  % if item_features
{{ effect_priors("col(%s, 1)" % effect).rstrip() }}
  % else
  item_score ~ {{ prior("item_score", "normal(0, prior_scale)") }};
  % endif
  % if subject_features
  to_vector({{ effect }}[ : , 2:(1 + n_subject_features)]) ~ {{ prior("subject_slope", "normal(0, prior_scale)") }};
  % endif
  % endif
}
% endif
model {
  % if has_prior
  % if has_level
  level_slope ~ {{ prior("level_slope", "normal(0, prior_scale)") }};
  % endif
  % if individual and learns
  subject_spread ~ {{ prior("subject_spread", subject_spread_prior) }};
  % if not is_marginal
  {{ "own_z ~ std_normal()" if plain else "score ~ normal(expected, subject_spread)" }};
  % endif
  % elif individual
  score ~ normal(expected, typical_spread);
  % endif
  % endif
}
% if bends
% set slope = "used_effect[%d] *" if plain else "used_effect[%d, 1] *"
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
  % if item_features
  vector[n_item_terms] beta = item_basis * {{ used if plain else "col(%s, 1)" % used }};
  % endif
}

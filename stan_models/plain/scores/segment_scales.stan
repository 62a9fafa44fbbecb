// Latent classes: each segment has its own {{ "part-worths for the items' features" if item_features else "scale" }}.
data {
  int<lower=2> n_items;
  array[n_cells] int<lower=1, upper=n_items * n_segments> cell_entry;  // in items by segments
  array[n_cells] int<lower=1, upper=n_items> cell_item;
  array[n_cells] int<lower=1, upper=n_segments> cell_segment;
  int<lower=1> n_effects;
  matrix[n_items, n_effects] item_design;  // the items' features, centred and scaled
  int<lower=1> n_item_terms;
  matrix[n_item_terms, n_effects] item_basis;  // from effects to the features' own units
  int<lower=1> n_steps;
  array[n_steps] int<lower=1, upper=n_effects> step_position;  // the effects that must be positive
  int<lower=1> n_usual_effects;  // those with the usual prior
  array[n_usual_effects] int<lower=1, upper=n_effects> usual_effect;
  real<lower=0> prior_scale;
  real<lower=0> typical_spread;
}
parameters {
  matrix[n_segments, n_effects] segment_effect;
  row_vector[n_effects] mean_effect;
}
transformed parameters {
  matrix[n_effects, n_segments] effect = segment_effect';
  % if is_monotone
  for (k in 1:n_steps) {
    effect[step_position[k]] = {{ positive }}(col(segment_effect, step_position[k]))';
  }
  % endif
  matrix[n_items, n_segments] segment_score = {{ "item_design * effect" if item_features else "zero_sum(effect)" }};
}
model {  // priors
  % if "item_score" in named
  to_vector(zero_sum(rep_matrix(mean_effect', 1))) ~ {{ named["item_score"] }};
  % elif not named_effects
  mean_effect ~ normal(0, prior_scale);
  % elif has_usual_effects
  to_vector(mean_effect)[usual_effect] ~ normal(0, prior_scale);
  % endif
  % for first, last, distribution in named_effects
  (item_basis[{{ first }}:{{ last }}] * to_vector(mean_effect)) ~ {{ distribution }};
  % endfor
  to_vector(segment_effect - rep_matrix(mean_effect, n_segments)) ~ normal(0, typical_spread);
}

% if has_level
parameters {
  vector[n_segments] segment_level;  // moves all of a segment's scores together
}
transformed parameters {
  segment_score += rep_matrix((segment_level - mean(segment_level))', n_items);
}
model {  // priors
  segment_level ~ normal(0, typical_spread);
}
% endif

transformed parameters {
  vector[n_cells] score = to_vector(segment_score)[cell_entry];
}

% if bends
% set times_slope = "to_vector(effect[%d])[cell_segment] .*"
% include "scores/bends.stan"
% endif

% if item_residual
% set n_columns = 1
% include "scores/item_residual.stan"
transformed parameters {
  score += col(item_residual, 1)[cell_item];
}
% endif

% if item_features
generated quantities {
  matrix[n_segments, n_item_terms] segment_beta = (item_basis * effect)';
}
% endif

// A scale: one score per item (Thurstone; Bradley and Terry).
% set expected = "expected" if individual else "score"
data {
  int<lower=2> n_items;
  array[n_cells] int<lower=1, upper=n_items> cell_item;
  real<lower=0> prior_scale;
  real<lower=0> typical_spread;
}
parameters {
  sum_to_zero_vector[n_items] item_score;
}
transformed parameters {
  vector[n_cells] {{ expected }} = item_score[cell_item];
}
model {  // priors
  item_score ~ normal(0, prior_scale);  // prior: item_score
}

% if subject_features
// It shifts with the subjects' features, as in Lipovetsky (2007), equation 16.
data {
  int<lower=0> n_subject_features;
  matrix[n_cells, n_subject_features] cell_subject_design;  // centred and scaled
}
parameters {
  array[n_subject_features] sum_to_zero_vector[n_items] item_slope;
  vector[n_subject_features] level_slope;  // moves all of a subject's scores together
}
transformed parameters {
  for (f in 1:n_subject_features) {
    {{ expected }} += (item_slope[f]{{ " + level_slope[f]" if has_level }})[cell_item] .* cell_subject_design[ : , f];
  }
}
model {  // priors
  for (f in 1:n_subject_features) {
    item_slope[f] ~ normal(0, prior_scale);  // prior: subject_slope
  }
  % if has_level
  level_slope ~ normal(0, prior_scale);  // prior: level_slope
  % endif
}
% endif

% if individual and learns
// Each subject's own scores lie around it, with a spread that is learned.
parameters {
  real<lower=0> subject_spread;
  vector[n_cells] own_z;
}
transformed parameters {
  vector[n_cells] score = expected + subject_spread * own_z;
}
model {  // priors
  subject_spread ~ {{ subject_spread_prior }};  // prior: subject_spread
  own_z ~ std_normal();
}
% elif individual
// Each subject's own scores lie around it.
parameters {
  vector[n_cells] score;
}
model {  // priors
  score ~ normal(expected, typical_spread);
}
% endif

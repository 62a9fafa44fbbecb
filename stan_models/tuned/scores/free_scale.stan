// A scale: one score per item (Thurstone; Bradley and Terry).
% set effect = "widened_effect" if individual and learns else "effect"
% set expected = "expected" if individual else "score"
data {
  int<lower=2> n_items;
  array[n_cells] int<lower=1, upper=n_items> cell_item;
  int<lower=1> n_effects;
  int<lower=0> n_subject_features;
  matrix[n_cells, n_subject_features] cell_subject_design;  // centred and scaled
  real<lower=0> prior_scale;
  real<lower=0> typical_spread;

  // The likelihood's Gaussian site, for partial non-centring. It does not change the posterior.
  vector<lower=0>[n_cells] own_precision;
  vector[n_cells] own_linear;
  real own_precision_power;
  real own_linear_power;
}
parameters {
  matrix[n_effects, 1 + n_subject_features] effect;  // for the average subject, then slopes
  vector[n_subject_features] level_slope;  // moves all of a subject's scores together
  vector[n_cells] own_free;
  real own_log_spread;
}
transformed parameters {
  % if individual and learns
  real subject_spread = spread_lp(own_log_spread, typical_spread);
  matrix[n_effects, 1 + n_subject_features] widened_effect
      = widened_lp(effect, square(subject_spread));
  % endif
  matrix[n_items, 1 + n_subject_features] by_item = zero_sum({{ effect }});
  vector[n_items] item_score = col(by_item, 1);
}
model {  // priors
  % if "item_score" in named or "subject_slope" in named
  item_score ~ normal(0, prior_scale);  // prior: item_score
  % if subject_features
  to_vector({{ effect }}[ : , 2:(1 + n_subject_features)]) ~ normal(0, prior_scale);  // prior: subject_slope
  % endif
  % else
  to_vector({{ effect }}) ~ normal(0, prior_scale);
  % endif
  % if has_level
  level_slope ~ normal(0, prior_scale);  // prior: level_slope
  % endif
  % if individual and learns
  subject_spread ~ {{ subject_spread_prior }};  // prior: subject_spread
  % endif
}

% if not is_marginal
transformed parameters {
  vector[n_cells] {{ expected }} = item_score[cell_item];
}
% if subject_features
// It shifts with the subjects' features, as in Lipovetsky (2007), equation 16.
transformed parameters {
  for (f in 1:n_subject_features) {
    {{ expected }} += {{ "(col(by_item, 1 + f) + level_slope[f])" if has_level else "col(by_item, 1 + f)" }}[cell_item] .* col(cell_subject_design, f);
  }
}
% endif
% if individual
// Each subject's own scores lie around it.
transformed parameters {
  % if learns
  vector[n_cells] score = individual_scores_lp(
      own_free, expected, subject_spread, own_precision, own_linear,
      own_precision_power, own_linear_power, cell_subject, last_cell);
  % else
  vector[n_cells] score = own_free;
  % endif
}
model {  // priors
  score ~ normal(expected, {{ "subject_spread" if learns else "typical_spread" }});
}
% endif
% endif

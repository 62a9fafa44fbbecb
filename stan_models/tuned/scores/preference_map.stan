% if ideal_point
// Ideal points (DeSarbo, De Soete and Eliashberg 1987): items and subjects share one space, and a
// subject likes an item more the nearer it is.
% else
// Vectors (DeSarbo, Oliver and De Soete 1986): items are points and subjects are directions, and a
// subject likes an item more the farther it lies in their direction.
% endif
% set who, anchored = ("segment", "segment") if subjects == "segments" else ("subject", "item")
% set effect = "item_shape" if has_unit_items and has_prior else "item_effect"
% set has_spread = learns and subjects == "free"
% set on_axes = " * axes'" if has_axes else ""
data {
  int<lower=1> n_dims;
  int<lower=2> n_items;
  array[n_cells] int<lower=1, upper=n_items> cell_item;
  array[n_cells] int<lower=1, upper=n_segments> cell_segment;
  row_vector[n_dims] origin;  // the centre of the fixed side, from which all is measured here
  % if items == "fixed"
  matrix[n_items, n_dims] item_coords;
  % endif
  % if subjects == "fixed"
  matrix[n_subjects, n_dims] subject_coords;
  % endif
  int<lower=1> n_item_effects;
  matrix[n_items, n_item_effects] item_design;  // H: the items' features, centred and scaled
  int<lower=1> n_item_terms;
  matrix[n_item_terms, n_item_effects] item_basis;  // from effects to the features' own units
  int<lower=1> n_subject_effects;
  matrix[n_subjects, n_subject_effects] subject_design;  // Y: the subjects' features, centred and scaled
  int<lower=1> n_subject_terms;
  matrix[n_subject_terms, n_subject_effects] subject_basis;
  real<lower=0> prior_scale;
  real<lower=0> typical_spread;
  real<lower=0> alpha_scale;

  // The likelihood's Gaussian site, for partial non-centring. It does not change the posterior.
  int<lower=1> n_contrasts;
  array[n_contrasts] vector[n_cells] subject_contrast;
  vector[n_cells] subject_linear;
  real subject_precision_power;
  real subject_linear_power;
  matrix[n_subjects, n_dims] subject_guess;
  real subject_damping_power;
  vector[n_subjects] subject_usual_log_size;

  // A penalty on the map's orientation, which changes nothing that survives a rotation.
  matrix[n_dims, n_{{ anchored }}s] anchor;
  vector<lower=0>[n_dims] stiffness;
}
parameters {
  matrix[n_item_effects, n_dims] item_effect;
  row_vector[n_dims] item_centre;
  matrix[n_subject_effects, n_dims] subject_effect;
  matrix[n_{{ who }}s, n_dims] subject_free;
  row_vector[n_dims] subject_mean;
  real subject_log_spread;
}

/* The items' points. */
% if effect == "item_shape"
transformed parameters {
  // Only the product of the two sides' sizes matters, so the subjects carry it.
  matrix[n_item_effects, n_dims] item_shape = item_effect / size_lp(to_vector(item_effect));
}
% endif
% if items == "designed"
transformed parameters {
  matrix[n_items, n_dims] item_coords = item_design * {{ effect }};  // B = H gamma
}
generated quantities {
  matrix[n_item_terms, n_dims] gamma = item_basis * {{ effect }};
}
% elif items == "free"
transformed parameters {
  matrix[n_items, n_dims] item_coords = zero_sum({{ effect }});
}
% endif
% if item_residual
% set expected, n_columns = "item_coords", "n_dims"
% include "scores/item_residual.stan"
transformed parameters {
  item_coords += item_residual;
}
% endif
% if items != "fixed" and not has_unit_items
model {  // priors
  to_vector(item_effect) ~ {{ "normal_of_learned_size(prior_scale)" if learns else "normal(0, prior_scale)" }};  // prior: {{ "gamma" if items == "designed" else "item_coords" }}
}
% endif
% if has_item_centre
transformed parameters {
  item_coords += rep_matrix(item_centre, n_items);
}
model {  // priors
  item_centre ~ normal(0, prior_scale);  // prior: item_centre
}
% endif

/* The subjects' or the segments' places. */
% if subjects != "fixed"
model {  // priors
  subject_mean ~ normal(0, prior_scale);  // prior: subject_mean
}
% endif
% if subjects == "designed" or has_own_centres
transformed parameters {
  matrix[n_subjects, n_dims] {{ "expected_coords" if has_own_centres else "subject_coords" }}  // Y alpha
      = subject_design * subject_effect + rep_matrix(subject_mean, n_subjects);
}
model {  // priors
  to_vector(subject_effect) ~ normal(0, alpha_scale);  // prior: alpha
}
generated quantities {
  matrix[n_subject_terms, n_dims] alpha = subject_basis * subject_effect;
}
% endif
% if has_axes
% include "scores/map_axes.stan"
% endif
% if is_weighted
transformed parameters {
  matrix[n_items, n_dims] item_place = item_coords{{ on_axes }};
}
% include "scores/map_weights.stan"
% endif
% if has_spread
transformed parameters {
  real subject_spread = spread_lp(subject_log_spread, typical_spread);
  % if is_weighted
  matrix[n_subjects, n_dims] subject_coords = weighted_points_lp(
      subject_free, {{ "expected_coords" if has_own_centres else "subject_mean" }}, subject_spread, item_place, weight, {{ "axes, " if has_axes }}cell_item, cell_subject, last_cell,
      subject_contrast, subject_linear, subject_precision_power, subject_linear_power, subject_damping_power, subject_usual_log_size{{ ", subject_guess" ~ on_axes ~ ", zero" if not is_relative }});
  % else
  matrix[n_subjects, n_dims] subject_coords = {{ "ideal_points_lp" if ideal_point else "vectors_lp" }}(
      subject_free, {{ "expected_coords" if has_own_centres else "subject_mean" }}, subject_spread, item_coords, cell_item, {{ "cell_subject, " if ideal_point }}last_cell,
      subject_contrast, subject_linear, subject_precision_power, subject_linear_power{{ ", subject_guess" if ideal_point and not is_relative }}{{ ", zero" if not is_relative }});
  % endif
}
model {  // priors
  subject_spread ~ gamma(2, 2 / typical_spread);  // prior: subject_spread
}
% elif subjects in ("free", "segments")
transformed parameters {
  matrix[n_{{ who }}s, n_dims] {{ who }}_coords = subject_free;{{ "  // the subjects of one segment share their place" if who == "segment" }}
}
% endif
model {  // priors
  % if subjects in ("free", "segments")
  for (t in 1:n_dims) {
    col({{ who }}_coords, t) ~ normal({{ "col(expected_coords, t)" if has_own_centres else "subject_mean[t]" }}, {{ "subject_spread" if has_spread else "typical_spread" }});
  }
  % endif
  % if must_span
  // Segments in a line could not say on which side of it an item lies.
  target += 3 * log_sphericity(
      segment_coords{{ " - rep_matrix(rep_row_vector(1.0 / n_segments, n_segments) * segment_coords, n_segments)" if ideal_point }});
  % endif
}

transformed parameters {
  % if is_weighted
  matrix[n_subjects, n_dims] subject_place = subject_coords{{ on_axes }};
  % endif
  vector[n_cells] score = rep_vector(0, n_cells);
  for (t in 1:n_dims) {
    % if is_weighted
    score -= col(weight, t)[cell_subject] .* square(col(subject_place, t)[cell_subject] - col(item_place, t)[cell_item]);
    % elif ideal_point
    score -= square(col({{ who }}_coords, t)[cell_{{ who }}] - col(item_coords, t)[cell_item]);
    % else
    score += col({{ who }}_coords, t)[cell_{{ who }}] .* col(item_coords, t)[cell_item];
    % endif
  }
}

% if is_anchored
model {
  target += steady_orientation(anchor * {{ anchored }}_coords, stiffness);
}
% endif

% if has_origin
generated quantities {
  matrix[n_items, n_dims] item_place = item_coords + rep_matrix(origin, n_items);
  matrix[n_{{ who }}s, n_dims] subject_place = {{ who }}_coords + rep_matrix(origin, n_{{ who }}s);
}
% endif

// Nonmetric multidimensional scaling (Takane and Carroll 1981). Items are points, and the score of
// two at a distance d, which is how alike they seem, is {{ "-c log d" if is_multiplicative else "-d" }}.
% include "scores/distance_points.stan"
% set effects = "level_effect" if items == "levels" else "to_vector(item_effect)"
% set exponent = "exponent" if is_multiplicative else "1"
data {
  int<lower=1> n_item_pairs;
  array[n_item_pairs] int<lower=1, upper=n_items> pair_item;
  array[n_item_pairs] int<lower=1, upper=n_items> pair_other;
  array[n_cells] int<lower=1, upper=n_item_pairs> cell_pair;
  real<lower=1> minkowski;  // 2 is Euclidean distance, and 1 is city-block
  real<lower=0> blur;  // added to squared differences, so that coinciding points have a gradient
  real<lower=0> prior_scale;
  real<lower=0> typical_spread;

  // The likelihood's Gaussian site, for partial non-centring. It does not change the posterior.
  int<lower=1> n_contrasts;
  array[n_contrasts] vector[n_cells] weight_contrast;
  vector[n_cells] weight_linear;
  real weight_precision_power;
  real weight_linear_power;
  matrix[n_subjects, n_dims] weight_guess;

  // A penalty on the map's orientation, which changes nothing that survives a rotation.
  matrix[n_dims, n_items] anchor;
  vector<lower=0>[n_dims] stiffness;
}
parameters {
  real log_exponent;
  matrix[n_subjects, n_dims] weight_free;
  real weight_log_spread;
  row_vector[n_dims] log_typical_weight;  // fixed axes cannot stretch to carry it
}
transformed parameters {
  % if is_multiplicative
  real exponent = exp(log_exponent);  // c
  % endif
  % if is_scaled
  real map_size = sqrt(mean(square(item_coords)));  // only ratios of distances matter
  item_coords /= map_size;
  % endif
}
model {  // priors
  % if is_scaled
  real held_size = size_lp({{ effects }});  // every shape is equally likely
  % elif items != "fixed"
  {{ effects }} ~ {{ "normal_of_learned_size(prior_scale)" if learns else "normal(0, prior_scale)" }};  // prior: {{ "gamma" if items == "designed" else "item_coords" }}
  % endif
  % if is_multiplicative
  log_exponent ~ normal(1, 1);  // prior, on the log scale: exponent
  % endif
}

% if is_weighted
// Each subject weights the dimensions in their own way (INDSCAL).
transformed parameters {
  % if learns
  real weight_spread = spread_lp(weight_log_spread, typical_spread);
  % endif
  matrix[n_subjects, n_dims] log_weight;
  matrix[n_subjects, n_dims] weight;
}
model {  // priors
  % if learns
  weight_spread ~ gamma(2, 2 / typical_spread);  // prior: weight_spread
  % endif
  to_vector(log_weight) ~ normal(0, {{ "weight_spread" if learns else "typical_spread" }});
  % if items == "fixed"
  log_typical_weight ~ normal(0, 5);  // prior: log_typical_weight
  % endif
}
% endif

% if is_ordered
// d is signed: pair_item, which is later in the physical order, less pair_other (difference scaling).
transformed parameters {
  vector[n_cells] score = (col(item_coords, 1)[pair_other] - col(item_coords, 1)[pair_item])[cell_pair];
}
% else
transformed parameters {
  vector[n_cells] score;
  {
    array[n_dims] vector[n_item_pairs] apart;
    for (t in 1:n_dims) {
      apart[t] = square(col(item_coords, t)[pair_item] - col(item_coords, t)[pair_other]) + blur;
      % if not is_euclidean
      apart[t] = exp(0.5 * minkowski * log(apart[t]));
      % endif
    }
    % if is_weighted
    % if learns
    log_weight = log_weights_lp(
        weight_free, weight_spread, {{ "log_typical_weight" if items == "fixed" else "rep_row_vector(0, n_dims)" }}, apart, minkowski, {{ exponent }},
        cell_pair, cell_subject, last_cell,
        weight_contrast, weight_linear, weight_precision_power, weight_linear_power, weight_guess{{ ", zero" if not is_relative }});
    % else
    log_weight = weight_free;
    % endif
    vector[n_cells] powered = rep_vector(0, n_cells);
    for (t in 1:n_dims) {
      weight[ : , t] = exp(col(log_weight, t) - mean(col(log_weight, t)){{ " + log_typical_weight[t]" if items == "fixed" }});
      powered += col(weight, t)[cell_subject] .* apart[t][cell_pair];
    }
    score = likeness(powered, minkowski, {{ exponent }});
    % else
    vector[n_item_pairs] powered = apart[1];
    for (t in 2:n_dims) {
      powered += apart[t];
    }
    score = likeness(powered, minkowski, {{ exponent }})[cell_pair];
    % endif
  }
}
% endif

% if is_anchored
model {
  target += steady_orientation(anchor * item_coords, stiffness);
}
% endif

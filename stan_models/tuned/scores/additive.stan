// The additive model (Takane 1984): a score is the sum over factors of the effect of the cell's
// term{{ ", times the subject's weight (13-10)" if is_weighted or subject_features }}. A term is {{ term }}.
% set effect = "shape" if (is_weighted or subject_features or is_ordered or has_power) and has_prior else "effect"
data {
  int<lower=1> n_factors;
  int<lower=1> n_terms;
  int<lower=1> n_effects;
  array[n_factors] int<lower=1, upper=n_effects> last_effect;  // of each factor
  array[n_factors, n_cells] int<lower=1, upper=n_terms> cell_term;
  array[n_factors] vector[n_cells] cell_sign;  // what multiplies the term; 0 if the levels are the same
  real<lower=0> prior_scale;
  real<lower=0> typical_spread;

  // The likelihood's Gaussian site, for partial non-centring. It does not change the posterior.
  int<lower=1> n_contrasts;
  array[n_contrasts] vector[n_cells] weight_contrast;
  vector[n_cells] weight_linear;
  real weight_precision_power;
  real weight_linear_power;
}
parameters {
  vector[n_effects] effect;
  matrix[n_subjects, n_factors] weight_free;
  row_vector[n_factors] weight_mean;
  vector[n_factors] weight_log_spread;
}

% if effect == "shape"
transformed parameters {
  // The weights carry each factor's size, and the effects only its shape.
  vector[n_effects] shape = unit_runs_lp(effect, last_effect);
}
model {  // priors
  weight_mean ~ normal(0, prior_scale);  // prior: mean_weight
}
% else
model {  // priors
  effect ~ normal(0, prior_scale);  // prior: effect
}
% endif

% include "scores/additive_terms.stan"

/* Without a prior, free weights have no mean for the features to predict. */
% if subject_features and (has_prior or not is_weighted)
% include "scores/additive_slopes.stan"
% endif

% if is_weighted
transformed parameters {
  % if learns
  vector[n_factors] weight_spread = spreads_lp(weight_log_spread, typical_spread);
  matrix[n_subjects, n_factors] weight;
  % else
  matrix[n_subjects, n_factors] weight = weight_free;
  % endif
}
model {  // priors
  % if learns
  weight_spread ~ gamma(2, 2 / typical_spread);  // prior: weight_spread
  % endif
  for (f in 1:n_factors) {
    col(weight, f) ~ normal({{ "col(expected_weight, f)" if subject_features else "weight_mean[f]" }}, {{ "weight_spread[f]" if learns else "typical_spread" }});
  }
}
% endif

transformed parameters {
  vector[n_cells] score = rep_vector(0, n_cells);
  {
    array[n_factors] vector[n_cells] part;
    for (f in 1:n_factors) {
      part[f] = term_effect[cell_term[f]]{{ " .* cell_sign[f]" if is_signed }};
    }
    % if is_weighted and learns
    weight = conditional_lp(
        weight_free, {{ "expected_weight" if subject_features else "weight_mean" }}, weight_spread, part, {{ "rep_vector(0, 0)" if is_relative else "-zero" }}, last_cell,
        weight_contrast, weight_linear, weight_precision_power, weight_linear_power);
    % endif
    for (f in 1:n_factors) {
      % if is_weighted or subject_features
      score += col(weight, f)[cell_subject] .* part[f];
      % else
      score += {{ "weight_mean[f] * " if is_ordered or has_power }}part[f];
      % endif
    }
  }
}

// The additive model (Takane 1984): a score is the sum over factors of the effect of the cell's
// term{{ ", times the subject's weight (13-10)" if is_weighted or subject_features }}. A term is {{ term }}.
% set effect = "shape" if (is_weighted or subject_features or is_ordered or has_power) and has_prior else "effect"
data {
  int<lower=1> n_factors;
  int<lower=1> n_terms;
  int<lower=1> n_effects;
  array[n_effects] int<lower=1, upper=n_factors> effect_factor;
  matrix[n_factors, n_effects] factor_mean;  // averages over each factor's effects
  array[n_factors, n_cells] int<lower=1, upper=n_terms> cell_term;
  array[n_factors] vector[n_cells] cell_sign;  // what multiplies the term; 0 if the levels are the same
  real<lower=0> prior_scale;
  real<lower=0> typical_spread;
}
parameters {
  vector[n_effects] effect;
  % if is_weighted
  matrix[n_subjects, n_factors] {{ "weight_z" if learns else "weight" }};
  % endif
  row_vector[n_factors] weight_mean;
  vector<lower=0>[n_factors] weight_spread;
}

% if effect == "shape"
transformed parameters {
  // The weights carry each factor's size, and the effects only its shape.
  vector[n_factors] effect_size = sqrt(factor_mean * square(effect));
  vector[n_effects] shape = effect ./ effect_size[effect_factor];
}
model {  // priors
  effect_size ~ lognormal(0, 0.1);  // affects nothing else, and leaves every shape equally likely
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

% if is_weighted and learns
transformed parameters {
  matrix[n_subjects, n_factors] weight
      = {{ "expected_weight" if subject_features else "rep_matrix(weight_mean, n_subjects)" }} + diag_post_multiply(weight_z, weight_spread);
}
model {  // priors
  weight_spread ~ gamma(2, 2 / typical_spread);  // prior: weight_spread
  to_vector(weight_z) ~ std_normal();
}
% elif is_weighted
model {  // priors
  for (f in 1:n_factors) {
    col(weight, f) ~ normal({{ "col(expected_weight, f)" if subject_features else "weight_mean[f]" }}, typical_spread);
  }
}
% endif

transformed parameters {
  vector[n_cells] score = rep_vector(0, n_cells);
  for (f in 1:n_factors) {
    % if is_weighted or subject_features
    score += weight[cell_subject, f] .* term_effect[cell_term[f]]{{ " .* cell_sign[f]" if is_signed }};
    % else
    score += {{ "weight_mean[f] * " if is_ordered or has_power }}term_effect[cell_term[f]]{{ " .* cell_sign[f]" if is_signed }};
    % endif
  }
}

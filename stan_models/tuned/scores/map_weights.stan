// Each subject weights the dimensions in their own way (weighted unfolding).
% if has_weight_mean
// Coordinates are in standard deviations of the fixed side, from its centre.
% endif
% set mean = "weight_mean" if has_weight_mean else "rep_row_vector(0, n_dims)"
data {
  matrix[n_dims, n_dims] weight_basis;  // a row of ones, and then orthonormal contrasts
  vector<lower=0>[n_dims] typical_part_spread;

  // The site for the weights{{ ", with the ideal points integrated out" if has_spread }}.
  int<lower=1> n_weight_contrasts;
  array[n_weight_contrasts] vector[n_cells] weight_contrast;
  vector[n_cells] weight_linear;
  real weight_precision_power;
  real weight_linear_power;
  matrix[n_subjects, n_dims] weight_guess;
  matrix[n_subjects, n_dims] weight_later_guess;  // of the ideal points
}
parameters {
  matrix[n_subjects, n_dims] weight_free;
  row_vector[n_dims] weight_mean;  // fixed coordinates cannot stretch to carry it
  vector[{{ 2 if has_weight_contrasts else 1 }}] weight_log_spread;
}
transformed parameters {
  // A subject's log weights have these parts: their mean, or size, and then their contrasts.
  % if learns
  real weight_size_spread = spread_lp(weight_log_spread[1], typical_part_spread[1]);
  % if has_weight_contrasts
  real weight_spread = spread_lp(weight_log_spread[2], typical_part_spread[2]);
  % endif
  vector[n_dims] part_spread = {{ "append_row(weight_size_spread, rep_vector(weight_spread, n_dims - 1))" if has_weight_contrasts else "rep_vector(weight_size_spread, 1)" }};
  matrix[n_subjects, n_dims] weight_parts = weight_parts_lp(
      weight_free, {{ "rep_matrix(%s, n_subjects)" % mean if has_own_centres else mean }}, part_spread, weight_basis, {{ "weight_later_guess" if has_spread else "subject_coords" }}{{ on_axes }}, item_place, cell_item, cell_subject, last_cell,
      weight_contrast, weight_linear, weight_precision_power, weight_linear_power, weight_guess{{ ", zero" if not is_relative }});
  % else
  matrix[n_subjects, n_dims] weight_parts = weight_free;
  % endif
  matrix[n_subjects, n_dims] weight = exp(weight_parts * weight_basis);
}
model {  // priors
  % if has_weight_mean
  weight_mean * weight_basis ~ normal(0, 2);  // prior: log_typical_weight
  % endif
  % if learns
  weight_size_spread ~ weibull(2, typical_part_spread[1]);  // prior: weight_size_spread
  % if has_weight_contrasts
  weight_spread ~ weibull(2, typical_part_spread[2]);  // prior: weight_spread
  % endif
  % endif
  for (t in 1:n_dims) {
    col(weight_parts, t) ~ normal({{ "weight_mean[t]" if has_weight_mean else "0" }}, {{ "part_spread" if learns else "typical_part_spread" }}[t]);
  }
}

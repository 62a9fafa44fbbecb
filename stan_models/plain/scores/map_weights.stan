// Each subject weights the dimensions in their own way (weighted unfolding).
% if has_weight_mean
// Coordinates are in standard deviations of the fixed side, from its centre.
% endif
data {
  matrix[n_dims, n_dims] weight_basis;  // a row of ones, and then orthonormal contrasts
  vector<lower=0>[n_dims] typical_part_spread;
}
parameters {
  // A subject's log weights have these parts: their mean, or size, and then their contrasts.
  matrix[n_subjects, n_dims] {{ "weight_z" if learns else "weight_parts" }};
  row_vector[n_dims] weight_mean;  // fixed coordinates cannot stretch to carry it
  real<lower=0> weight_size_spread;
  real<lower=0> weight_spread;
}
transformed parameters {
  % if learns
  vector[n_dims] part_spread = {{ "append_row(weight_size_spread, rep_vector(weight_spread, n_dims - 1))" if has_weight_contrasts else "rep_vector(weight_size_spread, 1)" }};
  matrix[n_subjects, n_dims] weight_parts = {{ "rep_matrix(weight_mean, n_subjects) + " if has_weight_mean }}diag_post_multiply(weight_z, part_spread);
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
  to_vector(weight_z) ~ std_normal();
  % else
  for (t in 1:n_dims) {
    col(weight_parts, t) ~ normal({{ "weight_mean[t]" if has_weight_mean else "0" }}, typical_part_spread[t]);
  }
  % endif
}

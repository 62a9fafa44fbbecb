/* The subjects' vectors or ideal points: given, linear in their features, or from a population. */
data {
  int<lower=1> n_subject_effects;
  matrix[n_subjects, n_subject_effects] subject_design;  // Y: the subjects' features, centred and scaled
  int<lower=1> n_subject_terms;
  matrix[n_subject_terms, n_subject_effects] subject_basis;
  real<lower=0> alpha_scale;
}
parameters {
  matrix[n_subject_effects, n_dims] subject_effect;
  matrix[n_subjects, n_dims] subject_z;
  % if subjects == "free" and not learns
  matrix[n_subjects, n_dims] subject_coords;
  % endif
  row_vector[n_dims] subject_mean;
  real<lower=0> subject_spread;
}

% if subjects == "fixed"
data {
  matrix[n_subjects, n_dims] subject_coords;
}
% else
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

% if subjects == "free" and learns
transformed parameters {
  matrix[n_subjects, n_dims] subject_coords
      = {{ "expected_coords" if has_own_centres else "rep_matrix(subject_mean, n_subjects)" }} + subject_spread * subject_z;
}
model {  // priors
  subject_spread ~ gamma(2, 2 / typical_spread);  // prior: subject_spread
  to_vector(subject_z) ~ std_normal();
}
% elif subjects == "free"
model {  // priors
  for (t in 1:n_dims) {
    col(subject_coords, t) ~ normal({{ "col(expected_coords, t)" if has_own_centres else "subject_mean[t]" }}, typical_spread);
  }
}
% endif

// The {{ "mean " if is_weighted }}weights are linear in the subjects' features.
data {
  int<lower=1> n_subject_features;
  matrix[n_subjects, n_subject_features] subject_design;  // centred and scaled
}
parameters {
  matrix[n_subject_features, n_factors] weight_effect;
}
transformed parameters {
  matrix[n_subjects, n_factors] {{ "expected_weight" if is_weighted else "weight" }}
      = rep_matrix(weight_mean, n_subjects) + subject_design * weight_effect;
}
model {  // priors
  to_vector(weight_effect) ~ normal(0, prior_scale);  // prior: subject_slope
}

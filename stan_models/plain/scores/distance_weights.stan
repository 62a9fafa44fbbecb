// Each subject weights the dimensions in their own way (INDSCAL).
data {
  real<lower=0> typical_spread;
}

% if learns
parameters {
  matrix[n_subjects, n_dims] weight_z;
  real<lower=0> weight_spread;
}
transformed parameters {
  matrix[n_subjects, n_dims] log_weight = weight_spread * weight_z;
}
model {  // priors
  weight_spread ~ gamma(2, 2 / typical_spread);  // prior: weight_spread
  to_vector(weight_z) ~ std_normal();
}
% else
parameters {
  matrix[n_subjects, n_dims] log_weight;
}
model {  // priors
  to_vector(log_weight) ~ normal(0, typical_spread);
}
% endif

transformed parameters {
  matrix[n_subjects, n_dims] weight;
  for (t in 1:n_dims) {
    weight[ : , t] = exp(log_weight[ : , t] - mean(log_weight[ : , t]){{ " + log_typical_weight[t]" if items == "fixed" }});
  }
}

% if items == "fixed"
parameters {
  row_vector[n_dims] log_typical_weight;  // fixed axes cannot stretch to carry it
}
model {  // priors
  log_typical_weight ~ normal(0, 5);  // prior: log_typical_weight
}
% endif

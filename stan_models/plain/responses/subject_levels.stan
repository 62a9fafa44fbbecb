/* A random intercept: each subject adds a level of their own to the score. Higher is more generous. */
data {
  real<lower=0> typical_level_spread;
}
% if learns
parameters {
  real<lower=0> level_spread;
  vector[n_subjects] level_z;
}
transformed parameters {
  vector[n_subjects] subject_level = level_spread * level_z;  // higher is more generous
}
model {  // priors
  level_spread ~ gamma(2, 2 / typical_level_spread);  // prior: level_spread
  level_z ~ std_normal();
}
% else
parameters {
  vector[n_subjects] subject_level;
}
model {  // priors
  subject_level ~ normal(0, typical_level_spread);
}
% endif

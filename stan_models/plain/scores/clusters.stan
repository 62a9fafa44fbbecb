/* Clusters of items that seldom meet. They may differ by more than the items' spread allows. */
data {
  int<lower=1> n_contrasts;
  matrix[n_items, n_contrasts] cluster_design;  // between clusters of items that seldom meet
  real<lower=0> prior_scale;
}
parameters {
  vector[n_contrasts] cluster_effect;
}
transformed parameters {
  vector[n_items] cluster_score = cluster_design * cluster_effect;
}
model {  // priors
  cluster_effect ~ normal(0, prior_scale);  // prior: cluster_effect
}

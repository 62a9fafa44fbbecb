/* A coefficient from 0 to 1 for each nest. */
data {
  int<lower=1> n_nests;
}
parameters {
  vector[n_nests] nest_log_odds;
}
transformed parameters {
  vector[n_nests] nest = inv_logit(nest_log_odds);
}
model {  // priors
  nest_log_odds ~ normal(1, 1.5);  // prior: nest_log_odds
}

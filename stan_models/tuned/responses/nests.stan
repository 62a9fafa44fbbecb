/* A coefficient from 0 to 1 for each nest. */
data {
  int<lower=1> n_nests;
}
parameters {
  vector[n_nests] nest_free;  // the coefficient's log, until that nears its limit of 0
}
transformed parameters {
  vector[n_nests] log_nest = log_inv_logit(10 * nest_free) / 10;
  vector[n_nests] nest = exp(log_nest);
}
model {  // priors
  log_nest - log1m_exp(log_nest) ~ normal(1, 1.5);  // prior: nest_log_odds
  % if learns
  target += sum(log_inv_logit(-10 * nest_free) - log1m_exp(log_nest));  // the Jacobian
  % endif
}

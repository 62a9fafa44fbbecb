data {
  vector<lower=0>[n_judgments] count;  // how often each was made, times any survey weight
}
model {
  target += {{ "dot_product(count, log_lik)" if has_counts else "sum(log_lik)" }};
}

// Each pick is a choice by nested logit (McFadden 1978). With every nest's coefficient at 1, that is
// multinomial logit.
% include "responses/picks.stan"
data {
  array[n_listed] int<lower=0, upper=n_nests> listed_nest;  // 0 if it is in none
}
transformed parameters {
  vector[n_judgments] log_lik = rep_vector(0, n_judgments);
  {
    vector[n_listed] u = {{ scaled_score }}[listed];
    for (k in 1:n_picks) {
      log_lik[judgment[k]] += log_nested_logit(u[picked[k]:last[k]], listed_nest[picked[k]:last[k]], nest);
    }
  }
}

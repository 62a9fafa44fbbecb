// Each pick is a choice by Luce's rule among what is left. All of a tie beat the rest, in any
// order (Kalbfleisch and Prentice 1973).
% include "responses/picks.stan"
data {
  int<lower=1> n_nodes;  // of a rule for the integral of exp(-t) f(t)
  vector<lower=0>[n_nodes] node;
  vector[n_nodes] node_log_weight;
}
transformed parameters {
  vector[n_judgments] log_lik = rep_vector(0, n_judgments);
  {
    vector[n_listed] u = {{ "sign .* " if has_worst }}{{ scaled_score }}[listed];
    for (k in 1:n_picks) {
      vector[n_tied[k]] lead = segment(u, picked[k], n_tied[k]) - log_sum_exp(u[(picked[k] + n_tied[k]):last[k]]);
      if (n_tied[k] == 1) {
        log_lik[judgment[k]] += log_inv_logit(lead[1]);
      } else {
        // The integral of exp(-t) prod(1 - exp(-t exp(lead))) over t > 0.
        vector[n_nodes] term = node_log_weight;
        for (j in 1:n_tied[k]) {
          term += log1m_exp(-node * exp(lead[j]));
        }
        log_lik[judgment[k]] += log_sum_exp(term);
      }
    }
  }
}

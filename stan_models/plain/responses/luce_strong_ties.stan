// Each pick is a choice by Luce's rule among what is left. Each of a tie is picked from a set that
// includes them all (Takane and Carroll's 1981 strong ties).
% include "responses/picks.stan"
transformed parameters {
  vector[n_judgments] log_lik = rep_vector(0, n_judgments);
  {
    vector[n_listed] u = {{ "sign .* " if has_worst }}{{ scaled_score }}[listed];
    for (k in 1:n_picks) {
      log_lik[judgment[k]] += sum(segment(u, picked[k], n_tied[k])) - n_tied[k] * log_sum_exp(u[picked[k]:last[k]]);
    }
  }
}

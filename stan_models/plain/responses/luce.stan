// Each pick is a choice by Luce's rule among what is left (Plackett-Luce; multinomial logit).
% include "responses/picks.stan"
transformed parameters {
  vector[n_judgments] log_lik = rep_vector(0, n_judgments);
  {
    vector[n_listed] u = {{ "sign .* " if has_worst }}{{ scaled_score }}[listed];
    for (k in 1:n_picks) {
      log_lik[judgment[k]] += u[picked[k]] - log_sum_exp(u[picked[k]:last[k]]);
    }
  }
}

// Each pick is a choice between two, with normal errors (Thurstone).
% include "responses/picks.stan"
transformed parameters {
  vector[n_judgments] log_lik = rep_vector(0, n_judgments);
  {
    vector[n_listed] u = {{ "sign .* " if has_worst }}{{ scaled_score }}[listed];
    for (k in 1:n_picks) {
      real lead = (u[picked[k]] - u[last[k]]) / sqrt(2);
      log_lik[judgment[k]] += std_normal_lcdf(lead){{ " + (n_tied[k] - 1) * std_normal_lcdf(-lead)" if has_ties }};
    }
  }
}

// Paired comparisons (Thurstone): each score is felt with a {{ "standard " if not has_item_dispersion }}normal error.
% include "responses/lead.stan"
% set unit = "unit[n]" if has_item_dispersion else "sqrt(2)"
data {
  vector<lower=-1, upper=1>[n_judgments] outcome;  // 1 if the first won, and -1 if the second did
}
transformed parameters {
  vector[n_judgments] log_lik;
  for (n in 1:n_judgments) {
    log_lik[n] = std_normal_lcdf(outcome[n] * lead[n] / {{ unit }});
  }
}

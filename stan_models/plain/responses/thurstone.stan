// Paired comparisons (Thurstone): each score is felt with a standard normal error.
% include "responses/lead.stan"
data {
  vector<lower=-1, upper=1>[n_judgments] outcome;  // 1 if the first won, and -1 if the second did
}
transformed parameters {
  vector[n_judgments] log_lik;
  for (n in 1:n_judgments) {
    log_lik[n] = std_normal_lcdf(outcome[n] * lead[n] / sqrt(2));
  }
}

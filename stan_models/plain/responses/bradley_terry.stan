// Paired comparisons (Bradley and Terry): the log odds of winning are the lead in score.
% include "responses/lead.stan"
data {
  vector<lower=-1, upper=1>[n_judgments] outcome;  // 1 if the first won, and -1 if the second did
}
transformed parameters {
  vector[n_judgments] log_lik = log_inv_logit(outcome .* lead);
}

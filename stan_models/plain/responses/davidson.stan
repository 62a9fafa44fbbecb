// Paired comparisons (Bradley and Terry) with ties (Davidson 1970).
% include "responses/lead.stan"
data {
  vector<lower=-1, upper=1>[n_judgments] outcome;  // 1 if the first won, 0 for a tie, and -1 if the second did
}
parameters {
  real<lower=0> tie_parameter;
}
transformed parameters {
  // First, second and tie have the odds exp(lead / 2) : exp(-lead / 2) : tie_parameter.
  vector[n_judgments] log_lik = outcome .* lead / 2 + (1 - abs(outcome)) * log(tie_parameter)
                                - log(2 * cosh(lead / 2) + tie_parameter);
}
model {  // priors
  tie_parameter ~ lognormal(0, 2);  // prior: tie_parameter
}

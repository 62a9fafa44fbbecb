// Paired comparisons (Thurstone): each score is felt with a {{ "standard " if not has_item_dispersion }}normal error. A felt lead
// within a threshold of zero is a tie.
% include "responses/lead.stan"
% set unit = "unit[n]" if has_item_dispersion else "sqrt(2)"
data {
  array[n_judgments] int<lower=1> outcome;  // 1 if the second won, 2 for a tie, and 3 if the first won
}
parameters {
  real<lower=0> tie_threshold;
}
transformed parameters {
  vector[2] cut = [-tie_threshold, tie_threshold]';
  vector[n_judgments] log_lik;
  for (n in 1:n_judgments) {
    log_lik[n] = ordered_probit_lpmf(outcome[n] | lead[n] / {{ unit }}, cut / {{ unit }});
  }
}
model {  // priors
  tie_threshold ~ lognormal(0, 2);  // prior: tie_threshold
}

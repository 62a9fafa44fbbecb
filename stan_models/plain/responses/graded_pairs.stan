// Graded paired comparisons: an ordinal regression on the lead in score, with symmetric thresholds.
% include "responses/lead.stan"
% set unit = "unit[n]" if has_item_dispersion else "sqrt(2)"
data {
  array[n_judgments] int<lower=1> outcome;  // from 1, the strongest for the second
  int<lower=1> n_thresholds;
}
parameters {
  positive_ordered[n_thresholds] threshold;  // the leads that it takes to reach each grade
}
transformed parameters {
  % if has_tied_grade
  vector[2 * n_thresholds] cut = append_row(-reverse(threshold), threshold);
  % else
  vector[2 * n_thresholds + 1] cut = append_row(-reverse(threshold), append_row(0, threshold));
  % endif
  vector[n_judgments] log_lik;
  for (n in 1:n_judgments) {
    % if is_probit
    log_lik[n] = ordered_probit_lpmf(outcome[n] | lead[n] / {{ unit }}, cut / {{ unit }});
    % else
    log_lik[n] = ordered_logistic_lpmf(outcome[n] | lead[n], cut);
    % endif
  }
}
model {  // priors
  threshold - head(append_row(0, threshold), n_thresholds) ~ lognormal(0, 1.5);  // prior: threshold_gap
}

// Paired comparisons whose outcome is a probability. It varies less around the model's than a win
// or a loss would, so its log likelihood is divided by that ratio (Wedderburn's quasi-likelihood).
% include "responses/lead.stan"
% set unit = "unit[n]" if has_item_dispersion else "sqrt(2)"
% set log_win = "std_normal_lcdf(%slead[n] / " ~ unit ~ ")" if is_probit else "log_inv_logit(%slead[n])"
data {
  vector<lower=0, upper=1>[n_judgments] outcome;  // the probability that the first wins
  real<lower=0, upper=1> variance_ratio;
}
transformed parameters {
  vector[n_judgments] log_lik;
  for (n in 1:n_judgments) {
    log_lik[n] = (outcome[n] * {{ log_win % "" }}
                  + (1 - outcome[n]) * {{ log_win % "-" }}) / variance_ratio;
  }
}

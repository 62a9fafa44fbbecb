// Ratings (Takane 1984, 13-33): the score, felt with {{ "normal" if is_probit else "logistic" }} error, falls between two thresholds.
data {
  array[n_judgments] int<lower=1, upper=n_cells> cell;  // what was rated
  array[n_judgments] int<lower=1, upper=n_thresholds + 1> category;  // from 1, for the lowest score
}
% if has_item_dispersion
% include "responses/cell_dispersion.stan"
% endif
transformed parameters {
  vector[n_judgments] log_lik;
  for (n in 1:n_judgments) {
    real felt = score[cell[n]]{{ " + subject_level[cell_subject[cell[n]]]" if shifted_thresholds }};
    vector[n_thresholds] cut = {{ "subject_threshold[cell_subject[cell[n]]]'" if own_thresholds else "threshold" }};
    % if has_dispersion
    real sigma = {{ "dispersion[cell_subject[cell[n]]]" if own_dispersion else "common_dispersion" }};
    felt /= sigma;
    cut /= sigma;
    % endif
    % if has_item_dispersion
    felt /= cell_dispersion[cell[n]];
    cut /= cell_dispersion[cell[n]];
    % endif
    log_lik[n] = ordered_{{ "probit" if is_probit else "logistic" }}_lpmf(category[n] | felt, cut);
  }
}

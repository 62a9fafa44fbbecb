// Measurements: the score is felt with {{ "normal" if is_probit else "logistic" }} error, and the answer is a rising function of that.
// The function runs straight between knots, and the thresholds are the felt scores at the knots.
data {
  array[n_judgments] int<lower=1, upper=n_cells> cell;  // what was rated
  vector[n_judgments] measurement;  // with its sign reversed if it is a dissimilarity
  vector[n_thresholds] knot;  // the first and last are the ends of the scale
  array[n_judgments] int<lower=1, upper=n_thresholds - 1> piece;  // the knot below each measurement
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
    int k = piece[n];
    real rise = (cut[k + 1] - cut[k]) / (knot[k + 1] - knot[k]);
    real error = cut[k] + rise * (measurement[n] - knot[k]) - felt;
    if (measurement[n] <= knot[1]) {  // An answer at an end is censored.
      log_lik[n] = {{ "std_normal_lcdf" if is_probit else "log_inv_logit" }}(error);
    } else if (measurement[n] >= knot[n_thresholds]) {
      log_lik[n] = {{ "std_normal_lcdf" if is_probit else "log_inv_logit" }}(-error);
    } else {
      log_lik[n] = {{ "std_normal_lpdf(error)" if is_probit else "logistic_lpdf(error | 0, 1)" }} + log(rise);
    }
  }
}

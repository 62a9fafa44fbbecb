// Measurements: the score is felt with {{ "normal" if is_probit else "logistic" }} error, and the answer is a rising function of that.
// The function runs straight between knots, and the thresholds{{ ", each subject's own," if own_thresholds }} are the felt scores at the knots.
% if shifted_thresholds
// Each subject adds a level of their own.
% endif
data {
  int<lower=1> n_ends;  // answers at an end of the scale, which stand for anything beyond it
  array[n_ends] int<lower=1, upper=n_cells> end_cell;
  array[n_ends] int<lower=1> end_threshold;
  vector<lower=-1, upper=1>[n_ends] end_side;  // 1 at the bottom and -1 at the top
  vector<lower=0>[n_ends] end_count;
  int<lower=1> n_inner;  // the other answers, identical ones merged
  array[n_inner] int<lower=1, upper=n_cells> inner_cell;
  array[n_inner] int<lower=1> inner_lower;  // the thresholds of the knots on either side
  array[n_inner] int<lower=1> inner_upper;
  vector<lower=0, upper=1>[n_inner] inner_along;  // how far the answer lies from one knot to the next
  vector<lower=0>[n_inner] inner_width;  // from one knot to the next, in the answers' units
  vector<lower=0>[n_inner] inner_count;
  array[n_judgments] int<lower=1> judgment_answer;  // counting the ends first
}
% if has_item_dispersion
% include "responses/cell_dispersion.stan"
% endif

/* log_end and log_inner are the expressions for the log likelihood of each distinct answer. */
% set bound = "to_vector(subject_threshold)" if own_thresholds else "threshold"
% set felt = "felt" if shifted_thresholds else "score"
% set sharpness = "(sharpness ./ cell_dispersion)" if has_item_dispersion and has_dispersion else "inv(cell_dispersion)" if has_item_dispersion else "sharpness"
% macro sharpened(room, cell)
{{ "(%s) .* %s[%s]" % (room, sharpness, cell) if has_dispersion or has_item_dispersion else room }}
%- endmacro
% set log_end = "log_below(end_side .* (%s))" % sharpened("%s[end_threshold] - %s[end_cell]" % (bound, felt), "end_cell")
% set log_inner = "log_measurement(\n      %s,\n      %s, inner_along, inner_width)" % (sharpened("%s[inner_lower] - %s[inner_cell]" % (bound, felt), "inner_cell"), sharpened("%s[inner_upper] - %s[inner_lower]" % (bound, bound), "inner_cell"))
transformed parameters {
  % if shifted_thresholds and not is_marginal
  vector[n_cells] felt = score + subject_level[cell_subject];
  % endif
}
model {
  % if likelihood == "total" and has_ends
  target += dot_product(end_count, {{ log_end }});
  % endif
  % if likelihood == "total"
  target += dot_product(inner_count, {{ log_inner }});
  % endif
}
generated quantities {
  % if has_ends and has_inner
  vector[n_judgments] log_lik = append_row(
      {{ log_end }}, {{ log_inner }})[judgment_answer];
  % else
  vector[n_judgments] log_lik = {{ log_end if has_ends else log_inner }}[judgment_answer];
  % endif
}

// Ratings (Takane 1984, 13-31 to 13-34): the score, felt with {{ "normal" if is_probit else "logistic" }} error, falls between two
// thresholds{{ " of the subject's own" if own_thresholds }}.{{ " Each subject adds a level of their own." if shifted_thresholds }}
data {
  int<lower=1> n_ends;  // ratings in the bottom or top category, identical ones merged
  array[n_ends] int<lower=1, upper=n_cells> end_cell;
  array[n_ends] int<lower=1> end_threshold;
  vector<lower=-1, upper=1>[n_ends] end_side;  // 1 at the bottom and -1 at the top
  vector<lower=0>[n_ends] end_count;
  int<lower=1> n_inner;  // the other ratings
  array[n_inner] int<lower=1, upper=n_cells> inner_cell;
  array[n_inner] int<lower=1> inner_lower;  // the thresholds on either side
  array[n_inner] int<lower=1> inner_upper;
  vector<lower=0>[n_inner] inner_count;
  array[n_judgments] int<lower=1> judgment_rating;  // counting the ends first
}
% if has_item_dispersion
% include "responses/cell_dispersion.stan"
% endif

/* log_end and log_inner are the expressions for the log likelihood of each distinct answer. */
% set bound = "to_vector(subject_threshold)" if own_thresholds else "threshold"
% set felt = "felt" if shifted_thresholds else "score"
% set sharpness = "(sharpness ./ cell_dispersion)" if has_item_dispersion and has_dispersion else "inv(cell_dispersion)" if has_item_dispersion else "sharpness"
% macro room(threshold, cell)
{{ "(%s[%s] - %s[%s]) .* %s[%s]" % (bound, threshold, felt, cell, sharpness, cell) if has_dispersion or has_item_dispersion else "%s[%s] - %s[%s]" % (bound, threshold, felt, cell) }}
%- endmacro
% set log_end = "log_below(end_side .* (%s))" % room("end_threshold", "end_cell")
% set log_inner = "log_between(\n      %s,\n      %s)" % (room("inner_lower", "inner_cell"), room("inner_upper", "inner_cell"))
transformed parameters {
  % if shifted_thresholds and not is_marginal
  vector[n_cells] felt = score + subject_level[cell_subject];
  % endif
}
model {
  % if likelihood == "total" and has_ends
  target += dot_product(end_count, {{ log_end }});
  % endif
  % if likelihood == "total" and has_inner
  target += dot_product(inner_count, {{ log_inner }});
  % endif
}
generated quantities {
  % if has_ends and has_inner
  vector[n_judgments] log_lik = append_row(
      {{ log_end }}, {{ log_inner }})[judgment_rating];
  % else
  vector[n_judgments] log_lik = {{ log_end if has_ends else log_inner }}[judgment_rating];
  % endif
}

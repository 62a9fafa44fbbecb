/*
 * The worths of numeric features depart from their straight lines. Each feature that bends has the
 * entries `first` to `last` of bend_free. A monotone one has the number of its `effect`, and bends by
 * changing the steepness of each gap between its levels; `times_slope` multiplies by that effect.
 */
data {
  int<lower=1> n_bends;
  matrix[n_items, n_bends] bend_design;  // ways for numbers' worths to leave their straight lines
}
parameters {
  vector[n_bends] bend_free;
}

% if bends | rejectattr(2) | list and not is_marginal
transformed parameters {
  score += (bend_design * bend_free)[cell_item];
}
% endif

% for first, last, effect, name, typical in bends
% if effect and not is_marginal
% set n, n_gaps = loop.index, last - first + 2
data {
  matrix[n_items, {{ n_gaps }}] rise_{{ n }};  // over each gap between a monotone number's levels
  matrix[{{ n_gaps }}, {{ n_gaps - 1 }}] gap_contrast_{{ n }};
  vector[{{ n_gaps }}] gap_share_{{ n }};  // of the trend
}
transformed parameters {
  vector[{{ n_gaps }}] steepness_{{ n }} = exp(gap_contrast_{{ n }} * bend_free[{{ first }}:{{ last }}]);
  score += {{ times_slope % effect }} (rise_{{ n }} * (steepness_{{ n }} / dot_product(gap_share_{{ n }}, steepness_{{ n }}) - 1))[cell_item];
}
% endif
model {  // priors
  bend_free[{{ first }}:{{ last }}] ~ {{ named[name] if name in named else "normal_of_learned_size(%s)" % typical }};
}
% endfor

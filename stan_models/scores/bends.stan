{# Included by a half that has set `slope`: each cell's slope in the effect numbered %d. #}
data {
  int<lower=1> n_bends;
  matrix[n_items, n_bends] bend_design;  // ways for numbers' worths to leave their straight lines
  % for first, last, effect, name, typical in bends
  % if effect
  matrix[n_items, {{ last - first + 2 }}] rise_{{ loop.index }};  // over each gap between a monotone number's levels
  matrix[{{ last - first + 2 }}, {{ last - first + 1 }}] gap_contrast_{{ loop.index }};
  vector[{{ last - first + 2 }}] gap_share_{{ loop.index }};  // of the trend
  % endif
  % endfor
}
parameters {
  vector[n_bends] bend_free;
}
transformed parameters {
  % if not is_marginal
  % if bends | rejectattr(2) | list
  score += (bend_design * bend_free)[cell_item];
  % endif
  % for first, last, effect, name, typical in bends
  % set n = loop.index
  % if effect
  vector[{{ last - first + 2 }}] steepness_{{ n }} = exp(gap_contrast_{{ n }} * bend_free[{{ first }}:{{ last }}]);
  score += {{ slope % effect }} (rise_{{ n }} * (steepness_{{ n }} / dot_product(gap_share_{{ n }}, steepness_{{ n }}) - 1))[cell_item];
  % endif
  % endfor
  % endif
}
model {
  % if has_prior
  % for first, last, effect, name, typical in bends
  bend_free[{{ first }}:{{ last }}] ~ {{ prior(name, "normal_of_learned_size(%s)" % typical) }};
  % endfor
  % endif
}

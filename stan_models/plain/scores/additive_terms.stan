/* The effect of each term of the additive model, from the vector that is named by `effect`. */
% if is_ordered
data {
  array[n_terms] int<lower=0> spanned_low;  // the two differences just inside each, or 0 for none
  array[n_terms] int<lower=0> spanned_high;
}
transformed parameters {
  vector[n_terms] term_effect = ordered_differences({{ effect }}, spanned_low, spanned_high);
}
% elif has_power
data {
  matrix[n_terms, n_effects] basis;  // from the places of the levels to each interval's length
  real<lower=1> minkowski;
  real<lower=0> blur;  // keeps the gradient finite where two levels meet
}
transformed parameters {
  vector[n_terms] term_effect = -exp(0.5 * minkowski * log(square(basis * {{ effect }}) + blur));
}
% else
data {
  matrix[n_terms, n_effects] basis;  // spreads each factor's free effects over its terms
}
transformed parameters {
  vector[n_terms] term_effect = basis * {{ effect }};
}
% endif

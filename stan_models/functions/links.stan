/**
 * log Phi(z), with an exact gradient, which std_normal_lcdf lacks.
 *
 * erfc underflows below z = -37, so an asymptotic series takes over below -25. The two are joined
 * by abs, because stanli cannot branch on a parameter in a long vector.
 */
vector log_Phi(vector z) {
  vector[rows(z)] excess = 0.5 * (abs(z + 25) - (z + 25));
  vector[rows(z)] depth = 25 + excess;
  vector[rows(z)] r = 1 ./ square(depth);
  real series_at_join = (1 - (1 - (3 - 15 / 625.0) / 625) / 625) / 25;
  return log(0.5 * erfc(-sqrt(0.5) * (z + excess)) .* (1 - r .* (1 - r .* (3 - 15 * r)))
             ./ (series_at_join * depth))
         - 0.5 * excess .* (depth + 25);
}

% if is_probit and exact_tails
/** The log of the error's distribution function. */
vector log_below(vector z) {
  return log_Phi(z);
}
% elif is_probit
/** log Phi(z), for z above -37. */
vector log_below(vector z) {
  return log(0.5 * erfc(-sqrt(0.5) * z));
}
% elif exact_tails
/** The log of the logistic distribution function: log_inv_logit, in a form that stanli does faster. */
vector log_below(vector z) {
  vector[rows(z)] size = abs(z);
  return 0.5 * (z - size) - log1p(exp(-size));
}
% else
/** The log of the logistic distribution function, for z above -700. */
vector log_below(vector z) {
  return -log(1 + exp(-z));
}
% endif

/** The log density of the error. */
vector log_density(vector z) {
  % if is_probit
  return -0.5 * (square(z) + log(2 * pi()));
  % else
  return log_below(z) + log_below(-z);
  % endif
}

% if exact_tails or is_probit
/** log(F(upper) - F(lower)), mirrored into the lower tail, where F keeps its precision. */
vector log_between(vector lower_end, vector upper_end) {
  vector[rows(lower_end)] middle = -0.5 * abs(lower_end + upper_end);
  vector[rows(lower_end)] half_width = 0.5 * (upper_end - lower_end);
  % if exact_tails
  vector[rows(lower_end)] log_upper = log_below(middle + half_width);
  return log_upper + log1m_exp(log_below(middle - half_width) - log_upper);
  % else
  return log(0.5 * (erfc(-sqrt(0.5) * (middle + half_width))
                    - erfc(-sqrt(0.5) * (middle - half_width))));
  % endif
}
% else
/** log(F(upper) - F(lower)) for the logistic distribution, within 350 of zero. */
vector log_between(vector lower_end, vector upper_end) {
  vector[rows(lower_end)] low = exp(-lower_end);
  vector[rows(lower_end)] high = exp(-upper_end);
  return log((low - high) ./ ((1 + low) .* (1 + high)));
}
% endif

/**
 * log Phi(z), with an exact gradient, which std_normal_lcdf lacks.
 *
 * erfc underflows below z = -37. With exact_tails, an asymptotic series takes over below -25. The
 * two are joined by abs, because stanli cannot branch on a parameter in a long vector.
 */
vector log_phi(vector z, data int exact_tails) {
  if (!exact_tails) {
    return log(0.5 * erfc(-sqrt(0.5) * z));
  }
  vector[rows(z)] excess = 0.5 * (abs(z + 25) - (z + 25));
  vector[rows(z)] depth = 25 + excess;
  vector[rows(z)] r = 1 ./ square(depth);
  real series_at_join = (1 - (1 - (3 - 15 / 625.0) / 625) / 625) / 25;
  return log(0.5 * erfc(-sqrt(0.5) * (z + excess)) .* (1 - r .* (1 - r .* (3 - 15 * r)))
             ./ (series_at_join * depth))
         - 0.5 * excess .* (depth + 25);
}

/** log F(z) for the standard normal or logistic distribution. */
vector log_below(vector z, data int probit, data int exact_tails) {
  if (probit) {
    return log_phi(z, exact_tails);
  }
  if (exact_tails) {
    return log_inv_logit(z);
  }
  return -log(1 + exp(-z));
}

/** log(F(upper) - F(lower)), mirrored into the lower tail, where F keeps its precision. */
vector log_between(vector lower_end, vector upper_end, data int probit, data int exact_tails) {
  vector[rows(lower_end)] middle = -0.5 * abs(lower_end + upper_end);
  vector[rows(lower_end)] half_width = 0.5 * (upper_end - lower_end);
  vector[rows(lower_end)] log_upper = log_below(middle + half_width, probit, exact_tails);
  return log_upper + log1m_exp(log_below(middle - half_width, probit, exact_tails) - log_upper);
}

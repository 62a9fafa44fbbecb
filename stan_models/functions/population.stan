/** Normal(0, scale) log density up to a constant. Every prior is left out when method is 0 (ML). */
real normal_prior(vector x, data real scale, data int method) {
  if (method == 0 || rows(x) == 0) {
    return 0;
  }
  return -0.5 * dot_self(x) / square(scale);
}

/**
 * A normal prior whose scale the posterior learns: integrating out a scaled inverse chi-square
 * with 4 degrees of freedom leaves a multivariate t. MAP holds the scale, as it does any spread.
 */
real learned_scale_prior(vector x, data real scale, data int method) {
  if (method < 2) {
    return normal_prior(x, scale, method);
  }
  return -0.5 * (4 + rows(x)) * log1p(dot_self(x) / (4 * square(scale)));
}

/** Gamma(2, 2) log density of spread / typical spread, with the Jacobian of its logarithm. */
real spread_prior(vector log_spread) {
  return 2 * sum(log_spread - exp(log_spread));
}

/**
 * Rows drawn from a normal population around `centre`.
 *
 * ML (method 0) leaves them free. MAP (1) holds the spread at typical_spread. The posterior (2)
 * learns one spread, or one per column. There, `free` measures each entry from where the
 * population and its own data would put it if those data were normal, with the precision and
 * precision-weighted mean in `evidence`. Any evidence gives the same posterior; good evidence
 * removes the funnel between the entries and their spread.
 */
matrix population_lp(matrix free, matrix centre, vector log_spread, data real typical_spread,
                     data vector evidence, data int method) {
  int n = rows(free);
  int m = cols(free);
  vector[n * m] expected = to_vector(centre);
  if (method < 2) {
    target += normal_prior(to_vector(free) - expected, typical_spread, method);
    return free;
  }
  row_vector[m] by_column;
  if (rows(log_spread) == m) {
    by_column = log_spread';
  } else {
    by_column = rep_row_vector(log_spread[1], m);
  }
  vector[n * m] precision = to_vector(rep_matrix(exp(-2 * by_column) / square(typical_spread), n));
  vector[n * m] width = 1 ./ sqrt(precision + evidence[1:(n * m)]);
  vector[n * m] x = width .* (to_vector(free)
                              + width .* (precision .* expected + evidence[(n * m + 1):(2 * n * m)]));
  target += spread_prior(log_spread) + sum(log(width)) - n * sum(by_column)
            - 0.5 * dot_product(precision, square(x - expected));
  return to_matrix(x, n, m);
}

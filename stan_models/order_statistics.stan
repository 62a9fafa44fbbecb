// Thurstone scaling by order statistics (Lipovetsky 2007, equations 14 and 16 to 18). The objective
// is a product of marginal densities of order statistics, not the probability of the rankings.
functions {
  #include functions/links.stan
  #include functions/population.stan
  #include functions/geometry.stan
}
data {
  int<lower=0, upper=2> method;  // ML, MAP or quasi-posterior
  int<lower=0, upper=1> probit;
  int<lower=0, upper=1> multinomial;
  int<lower=2> n_items;
  int<lower=1> n_groups;  // the subjects, or 1 without features
  int<lower=1> n_terms;
  matrix[n_groups, n_terms] design;

  // For each group and item: how often it was ranked, and how many were ranked below and above it.
  vector[n_groups * n_items] n_ranked;
  vector[n_groups * n_items] n_below;
  vector[n_groups * n_items] n_above;

  real<lower=0> prior_scale;
}
parameters {
  matrix[n_items - multinomial, n_terms] effect;
}
model {
  vector[n_groups * n_items] log_f;  // log F(a)
  vector[n_groups * n_items] log_not_f;  // log(1 - F(a))
  if (multinomial) {
    matrix[n_groups, n_items] a = design * zero_sum(effect)';
    log_f = to_vector(a - rep_matrix(log(exp(a) * rep_vector(1, n_items)), n_items));
    log_not_f = log1m_exp(log_f);
  } else {
    vector[n_groups * n_items] a = to_vector(design * effect');
    log_f = log_below(a, probit, 1);
    log_not_f = log_below(-a, probit, 1);
    if (probit) {
      target += -0.5 * dot_product(n_ranked, square(a) + log(2 * pi()));
    }
  }
  if (!probit) {
    target += dot_product(n_ranked, log_f + log_not_f);  // the density is F (1 - F)
  }
  target += dot_product(n_below, log_f) + dot_product(n_above, log_not_f)
            + normal_prior(to_vector(effect), prior_scale, method);
}

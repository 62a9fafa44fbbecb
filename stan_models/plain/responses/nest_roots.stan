/* For maximum likelihood: a coefficient above 0, and up to 1, for each nest. */
data {
  int<lower=1> n_nests;
}
parameters {
  vector[n_nests] nest_root;  // squared, so that a coefficient of 1 is a proper maximum
}
transformed parameters {
  vector[n_nests] nest = 2 * inv_logit(-square(nest_root));
}

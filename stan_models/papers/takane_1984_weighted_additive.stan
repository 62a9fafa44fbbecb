// The additive model (Takane 1984): a score is the sum over factors of the effect of the cell's
// term, times the subject's weight (13-10). A term is a level.
// Each pick is a choice by Luce's rule among what is left (Plackett-Luce; multinomial logit).
// The data are the author's hypothetical example, reconstructed from his Figure 13-7.
data {
  int<lower=1> n_subjects;
  int<lower=1> n_cells;  // a cell is what has a score: a subject with an item, or with two
  array[n_cells] int<lower=1, upper=n_subjects> cell_subject;
  int<lower=1> n_judgments;

  int<lower=1> n_factors;
  int<lower=1> n_terms;
  int<lower=1> n_effects;
  array[n_effects] int<lower=1, upper=n_factors> effect_factor;
  matrix[n_factors, n_effects] factor_mean;  // averages over each factor's effects
  array[n_factors, n_cells] int<lower=1, upper=n_terms> cell_term;
  real<lower=0> prior_scale;
  real<lower=0> typical_spread;
  matrix[n_terms, n_effects] basis;  // spreads each factor's free effects over its terms

  int<lower=2> n_listed;
  array[n_listed] int<lower=1, upper=n_cells> listed;  // each task's cells, in the order picked
  int<lower=1> n_picks;
  array[n_picks] int<lower=1, upper=n_judgments> judgment;
  array[n_picks] int<lower=1, upper=n_listed> picked;  // its place in that list
  array[n_picks] int<lower=1, upper=n_listed> last;  // the place of its last rival
}
parameters {
  vector[n_effects] effect;
  matrix[n_subjects, n_factors] weight_z;
  row_vector[n_factors] weight_mean;
  vector<lower=0>[n_factors] weight_spread;
}
transformed parameters {
  // The weights carry each factor's size, and the effects only its shape.
  vector[n_factors] effect_size = sqrt(factor_mean * square(effect));
  vector[n_effects] shape = effect ./ effect_size[effect_factor];
  vector[n_terms] term_effect = basis * shape;  // alpha, then beta
  matrix[n_subjects, n_factors] weight  // w
      = rep_matrix(weight_mean, n_subjects) + diag_post_multiply(weight_z, weight_spread);
  vector[n_cells] score = rep_vector(0, n_cells);  // y (equation 13-10)
  for (f in 1:n_factors) {
    score += weight[cell_subject, f] .* term_effect[cell_term[f]];
  }
  vector[n_judgments] log_lik = rep_vector(0, n_judgments);  // equations 13-38 and 13-39
  {
    vector[n_listed] u = score[listed];
    for (k in 1:n_picks) {
      log_lik[judgment[k]] += u[picked[k]] - log_sum_exp(u[picked[k]:last[k]]);
    }
  }
}
model {
  effect_size ~ lognormal(0, 0.1);  // affects nothing else, and leaves every shape equally likely
  weight_mean ~ normal(0, prior_scale);
  weight_spread ~ gamma(2, 2 / typical_spread);
  to_vector(weight_z) ~ std_normal();
  target += sum(log_lik);
}

// The objective (Lipovetsky 2007, equation 14) is a product of the marginal densities of order
// statistics. It is not the probability of the rankings.
data {
  vector<lower=0>[n_cells] n_ranked;  // how often each cell was ranked
  vector<lower=0>[n_cells] n_below;  // how many were ranked below it, over all those times
  vector<lower=0>[n_cells] n_above;

  int<lower=1> n_slots;  // the ranked items one by one, in the order of the judgments
  array[n_slots] int<lower=1, upper=n_cells> slot_cell;
  vector<lower=0>[n_slots] slot_below;
  vector<lower=0>[n_slots] slot_above;
  array[n_judgments] int<lower=1, upper=n_slots> last_slot;
  real<lower=0> overdispersion;  // how much a subject's ranks vary, over what the objective implies
}
model {
  % if likelihood == "total"
  target += (dot_product(n_below, log_below(score)) + dot_product(n_above, log_below(-score))
             + dot_product(n_ranked, log_density(score))){{ " / overdispersion" if is_quasi }};
  % endif
}
generated quantities {
  vector[n_judgments] log_lik
      = run_sums(slot_below .* log_below(score)[slot_cell] + slot_above .* log_below(-score)[slot_cell]
                 + log_density(score)[slot_cell], last_slot){{ " / overdispersion" if is_quasi }};
}

// Lipovetsky's (2007) scale: a value per item.
// The objective (Lipovetsky 2007, equation 14) is a product of the marginal densities of order
// statistics. It is not the probability of the rankings.
functions {
  /**
   * log Phi(z), with an exact gradient, which std_normal_lcdf lacks.
   *
   * erfc underflows below z = -37, so an asymptotic series takes over below -25. The two are joined
   * by abs, because stanli cannot branch on a parameter in a long vector.
   */
  vector log_below(vector z) {
    vector[rows(z)] excess = 0.5 * (abs(z + 25) - (z + 25));
    vector[rows(z)] depth = 25 + excess;
    vector[rows(z)] r = 1 ./ square(depth);
    real series_at_join = (1 - (1 - (3 - 15 / 625.0) / 625) / 625) / 25;
    return log(0.5 * erfc(-sqrt(0.5) * (z + excess)) .* (1 - r .* (1 - r .* (3 - 15 * r)))
               ./ (series_at_join * depth))
           - 0.5 * excess .* (depth + 25);
  }

  /** The log density of the error. */
  vector log_density(vector z) {
    return -0.5 * (square(z) + log(2 * pi()));
  }

  /** The sums of consecutive runs of x, given where each ends. */
  vector run_sums(vector x, data array[] int last) {
    int n = size(last);
    vector[n] running = append_row(0, cumulative_sum(x))[shifted(last)];
    return running - head(append_row(0, running), n);
  }

  /** Each index plus one. */
  array[] int shifted(data array[] int index) {
    array[size(index)] int next;
    for (k in 1:size(index)) {
      next[k] = index[k] + 1;
    }
    return next;
  }
}
data {
  int<lower=1> n_cells;  // a cell is what has a score: a subject with an item, or with two
  int<lower=1> n_judgments;

  int<lower=2> n_items;
  int<lower=1> n_groups;  // the subjects, or 1 if they have no features
  int<lower=1> n_columns;
  matrix[n_groups, n_columns] design;  // 1, then the features, centred and scaled
  array[n_cells] int<lower=1> cell_entry;  // where in `value`, counting column by column
  real<lower=0> prior_scale;

  vector<lower=0>[n_cells] n_ranked;  // how often each cell was ranked
  vector<lower=0>[n_cells] n_below;  // how many were ranked below it, over all those times
  vector<lower=0>[n_cells] n_above;

  int<lower=1> n_slots;  // the ranked items one by one, in the order of the judgments
  array[n_slots] int<lower=1, upper=n_cells> slot_cell;
  vector<lower=0>[n_slots] slot_below;
  vector<lower=0>[n_slots] slot_above;
  array[n_judgments] int<lower=1, upper=n_slots> last_slot;

  vector<lower=0>[n_judgments] judgment_count;
  int<lower=1> n_judges;  // the subjects, even where the model pools them
  array[n_judgments] int<lower=1, upper=n_judgments> by_judge;  // the judgments, sorted by subject
  array[n_judges] int<lower=0, upper=n_judgments> last_by_judge;
}
parameters {
  matrix[n_items, n_columns] effect;
}
transformed parameters {
  matrix[n_groups, n_items] value = design * effect';
  vector[n_cells] score = to_vector(value)[cell_entry];
}
model {
  to_vector(effect) ~ normal(0, prior_scale);

  target += dot_product(n_below, log_below(score)) + dot_product(n_above, log_below(-score))
            + dot_product(n_ranked, log_density(score));
}
generated quantities {
  vector[n_items] item_score = col(effect, 1);

  vector[n_judgments] log_lik
      = run_sums(slot_below .* log_below(score)[slot_cell] + slot_above .* log_below(-score)[slot_cell]
                 + log_density(score)[slot_cell], last_slot);

  vector[n_judges] log_lik_by_subject
      = run_sums((judgment_count .* log_lik)[by_judge], last_by_judge);
}

// Each score is felt with a normal error, and the answer follows the order of the felt scores (Thurstone).
% include "responses/orders.stan"
data {
  array[n_ordered] int<lower=1, upper=n_judgments> judgment;
}
transformed parameters {
  vector[n_judgments] log_lik = rep_vector(0, n_judgments);
  {
    vector[sum(block_orders)] log_order = log_orders(
        {{ scaled_score }}[listed], {{ "cell_dispersion[listed]" if has_item_dispersion else "rep_vector(1, n_listed)" }},
        block_orders, block_listed, block_below, block_above, block_nodes, block_rounds);
    vector[n_ordered] log_answer = {{ "log_answers(log_order, block_answers, block_orders)" if has_ties else "log_order" }};
    for (k in 1:n_ordered) {
      log_lik[judgment[k]] += log_answer[k];
    }
  }
}

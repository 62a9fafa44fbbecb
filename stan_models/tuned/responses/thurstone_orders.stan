// Each score is felt with a normal error, and the answer follows the order of the felt scores (Thurstone).
% include "responses/orders.stan"
% set u = "(score .* sharpness)" if has_dispersion else "score"
% set sd = "cell_dispersion" if has_item_dispersion else "rep_vector(1, n_cells)"
data {
  vector<lower=0>[n_ordered] ordered_count;  // identical answers are merged
  int<lower=1> n_judged;  // the answers one by one, in the order of the judgments
  array[n_judged] int<lower=1, upper=n_ordered> judged;
  array[n_judgments] int<lower=0, upper=n_judged> last_judged;

  // The same orders as links on a shared grid. Link 1 is empty, and each step makes more.
  int<lower=2> n_nodes;
  matrix[n_nodes, n_nodes] running_sum;  // from values at the nodes, their integral up to each
  int<lower=1> n_link_steps;
  array[n_link_steps] int<lower=1> step_links;
  array[n_link_steps] int<lower=-1, upper=1> step_kind;  // 1 integrates upwards, and -1 downwards
  int<lower=1> n_links;
  array[n_links] int<lower=1, upper=n_links> link_parent;
  array[n_links] int<lower=1, upper=3 * n_cells> link_factor;  // a cell's chance of being below, above or at a node
  int<lower=1> n_orders;
  array[n_orders] int<lower=1, upper=n_links + 1> link_below;
  array[n_orders] int<lower=1, upper=n_cells> middle_cell;
  array[n_orders] int<lower=1, upper=n_links + 1> link_above;
}

/* log_answer is the expression for the log probability of every distinct answer. */
% if shares_grid and not exact_tails
% set log_order = "log_orders_on_shared_grid(\n      %s, %s, running_sum, step_links, step_kind,\n      link_parent, link_factor, link_below, middle_cell, link_above)" % (u, sd)
% else
% set log_order = "log_orders(\n      %s[listed], %s[listed],\n      block_orders, block_listed, block_below, block_above, block_nodes, block_rounds)" % (u, sd)
% endif
% set log_answer = "log_answers(%s, block_answers, block_orders)" % log_order if has_ties else log_order
model {
  % if likelihood == "total"
  target += dot_product(ordered_count, {{ log_answer }});
  % endif
}
generated quantities {
  vector[n_judgments] log_lik = run_sums({{ log_answer }}[judged], last_judged);
}

// A scale: one score per item (Thurstone; Bradley and Terry), from a population of items.
data {
  int<lower=2> n_items;
  array[n_cells] int<lower=1, upper=n_items> cell_item;
}
% if has_clusters
% include "scores/clusters.stan"
% set expected = "rep_matrix(cluster_score, 1)"
% endif
% set n_columns = 1
% include "scores/item_residual.stan"
transformed parameters {
  vector[n_items] item_score = col(item_residual, 1){{ " + cluster_score - mean(cluster_score)" if has_clusters }};
  vector[n_cells] score = item_score[cell_item];
}

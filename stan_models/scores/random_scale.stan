// A scale: one score per item (Thurstone; Bradley and Terry), from a population of items.
data {
  int<lower=2> n_items;
  array[n_cells] int<lower=1, upper=n_items> cell_item;
  int<lower=1> n_contrasts;
  matrix[n_items, n_contrasts] cluster_design;  // between clusters of items that seldom meet
  real<lower=0> prior_scale;
}
% if has_clusters
parameters {
  vector[n_contrasts] cluster_effect;
}
transformed parameters {
  vector[n_items] cluster_score = cluster_design * cluster_effect;
}
model {
  cluster_effect ~ {{ prior("cluster_effect", "normal(0, prior_scale)") }};
}
% endif
% set of_cluster = " + cluster_score - mean(cluster_score)" if has_clusters else ""
% if plain
data {
  real<lower=0> typical_item_spread;
}
parameters {
  % if learns
  real<lower=0> item_spread;
  vector[n_items] item_z;
  % else
  vector[n_items] item_deviation;
  % endif
}
transformed parameters {
  % if learns
  vector[n_items] item_deviation = item_spread * item_z;
  % endif
  vector[n_items] item_score = item_deviation - mean(item_deviation){{ of_cluster }};
  vector[n_cells] score = item_score[cell_item];
}
model {
  % if learns
  item_spread ~ {{ prior("item_spread", item_spread_prior) }};
  item_z ~ std_normal();
  % else
  item_deviation ~ normal(0, typical_item_spread);
  % endif
}
% else
% set expected, n_columns = "rep_matrix(cluster_score, 1)" if has_clusters else "", 1
% include "scores/item_residual.stan"
transformed parameters {
  vector[n_items] item_score = col(item_residual, 1){{ of_cluster }};
  vector[n_cells] score = item_score[cell_item];
}
% endif

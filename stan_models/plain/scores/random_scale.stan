// A scale: one score per item (Thurstone; Bradley and Terry), from a population of items.
data {
  int<lower=2> n_items;
  array[n_cells] int<lower=1, upper=n_items> cell_item;
  real<lower=0> typical_item_spread;
}

% if learns
parameters {
  real<lower=0> item_spread;
  vector[n_items] item_z;
}
transformed parameters {
  vector[n_items] item_deviation = item_spread * item_z;
}
model {  // priors
  item_spread ~ {{ item_spread_prior }};  // prior: item_spread
  item_z ~ std_normal();
}
% else
parameters {
  vector[n_items] item_deviation;
}
model {  // priors
  item_deviation ~ normal(0, typical_item_spread);
}
% endif

transformed parameters {
  vector[n_items] item_score = item_deviation - mean(item_deviation);
}

% if has_clusters
% include "scores/clusters.stan"
transformed parameters {
  item_score += cluster_score - mean(cluster_score);
}
% endif

transformed parameters {
  vector[n_cells] score = item_score[cell_item];
}

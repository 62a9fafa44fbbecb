// Lipovetsky's (2007) scale: a value per item{{ ", which shifts with the subjects' features (16)" if subject_features }}.
data {
  int<lower=2> n_items;
  int<lower=1> n_groups;  // the subjects, or 1 if they have no features
  int<lower=1> n_columns;
  matrix[n_groups, n_columns] design;  // 1, then the features, centred and scaled
  array[n_cells] int<lower=1> cell_entry;  // where in `value`, counting column by column
  real<lower=0> prior_scale;
}

% if is_multinomial
parameters {
  matrix[n_items - 1, n_columns] effect;  // each item's value b_0, then any slopes b_1 and so on
}
transformed parameters {
  matrix[n_groups, n_items] value = design * zero_sum(effect)';
  vector[n_cells] log_share  // F is each item's share (17, 18), and the score is its logit
      = to_vector(value - rep_matrix(log(exp(value) * rep_vector(1, n_items)), n_items))[cell_entry];
  vector[n_cells] score = log_share - log1m_exp(log_share);
}
generated quantities {
  vector[n_items] item_score = col(zero_sum(effect), 1) - zero_sum(effect)[1, 1];
}
% else
parameters {
  matrix[n_items, n_columns] effect;  // each item's value b_0, then any slopes b_1 and so on
}
transformed parameters {
  matrix[n_groups, n_items] value = design * effect';  // a
  vector[n_cells] score = to_vector(value)[cell_entry];
}
generated quantities {
  vector[n_items] item_score = col(effect, 1);
}
% endif

model {  // priors
  to_vector(effect) ~ normal(0, prior_scale);  // prior: item_score
}

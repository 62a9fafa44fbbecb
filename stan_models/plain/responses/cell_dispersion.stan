/* For every response with a dispersion for each item. */
data {
  array[n_cells] int<lower=1, upper=n_dispersions> item_of_cell;
}
transformed parameters {
  vector[n_cells] cell_dispersion = item_dispersion[item_of_cell];
}

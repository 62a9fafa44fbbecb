/* For picks with normal errors: the orders of felt scores that each answer allows. */
data {
  // Orders of one shape form a block. An answer with ties allows several.
  int<lower=1> n_blocks;
  array[n_blocks] int<lower=1> block_answers;
  array[n_blocks] int<lower=1> block_orders;
  array[n_blocks] int<lower=2> block_listed;  // the cells in each order
  array[n_blocks] int<lower=0> block_below;  // how many of them need only be below the rest
  array[n_blocks] int<lower=0> block_above;  // and how many only above
  array[n_blocks] int<lower=0> block_nodes;  // of the grid for its integrals, if it needs one
  array[n_blocks] int<lower=1> block_rounds;  // of expectation propagation
  int<lower=2> n_listed;
  array[n_listed] int<lower=1, upper=n_cells> listed;  // by block, position from the lowest, and order
  int<lower=1> n_ordered;  // the answers; a strong tie of a pair gives two
}
% if has_item_dispersion
% include "responses/cell_dispersion.stan"
% endif

/* Adds a random walk, with steps of the size `drift`, to the scores. */
data {
  int<lower=1> n_knots;  // the times at which an item's score is a parameter, item after item
  int<lower=1> n_steps;  // from each knot to its item's next
  vector<lower=0>[n_steps] root_gap;  // the square root of the time that a step takes
  vector<lower=0>[n_steps] jump_variance;  // for a unit of time, where an item seems to have jumped
  array[n_knots] int<lower=1, upper=n_steps + 1> knot_position;  // 1 + the steps so far
  vector<lower=0>[n_knots] knot_share;  // of its item's showings
  array[n_items] int<lower=1, upper=n_knots> last_knot;
  array[n_cells] int<lower=1, upper=n_knots> knot_before;
  array[n_cells] int<lower=1, upper=n_knots> knot_after;
  vector<lower=0, upper=1>[n_cells] weight_after;
}
parameters {
  vector[n_steps] step_z;
}
transformed parameters {
  % if has_jumps
  vector[n_steps] change = sqrt(square(drift) + jump_variance) .* root_gap .* step_z;
  % else
  vector[n_steps] change = drift * root_gap .* step_z;
  % endif
  // One sum runs through all the items. Taking off each item's mean parts them again.
  vector[n_knots] walk = append_row(0, cumulative_sum(change))[knot_position];
  score += (1 - weight_after) .* walk[knot_before] + weight_after .* walk[knot_after]
           - run_sums(knot_share .* walk, last_knot)[cell_item];
}
model {  // priors
  step_z ~ std_normal();
}

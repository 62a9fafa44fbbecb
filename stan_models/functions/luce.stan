/**
 * The log denominators of one block of n chains, weighted and summed. `worth` holds scores when
 * exact_tails is set, and their exponentials, which are cheaper to add, when it is not.
 */
real luce_denominators(vector worth, data int exact_tails, data int n, data int length,
                       data int first_choice, data array[] int index, data vector weight) {
  vector[n] remaining = worth[index[1:n]];
  real total = 0;
  for (position in 2:length) {
    vector[n] joining = worth[index[((position - 1) * n + 1):(position * n)]];
    remaining = exact_tails ? log_sum_exp(remaining, joining) : remaining + joining;
    if (position >= first_choice) {
      total += dot_product(segment(weight, (position - first_choice) * n + 1, n),
                           exact_tails ? remaining : log(remaining));
    }
  }
  return total;
}

/**
 * Successive first choices by Luce's rule.
 *
 * A chain lists cells from the last to be chosen to the first, so that a running sum along it
 * gives each choice's denominator. Chains of one length form a block, in which each position takes
 * one vector statement. A choice of the worst uses cell + rows(u), which holds the negated score.
 *
 * sizes: the number of blocks; whether any choice is of the worst; then for each block its chains,
 *   length, first position with a choice, and offsets into index and reals.
 * index: the cells of each block, position by position.
 * reals: each cell's weight in the numerators, then the weights of each block's denominators.
 */
real luce_log_likelihood(vector u, data int exact_tails, data array[] int sizes,
                         data array[] int index, data vector reals) {
  vector[rows(u) * (1 + sizes[2])] worth;
  if (sizes[2]) {
    worth = append_row(u, -u);
  } else {
    worth = u;
  }
  if (!exact_tails) {
    // The floor makes an underflow lower the density; without it, it would raise it to infinity.
    worth = exp(worth) + 1e-300;
  }
  real total = dot_product(reals[1:rows(u)], u);
  for (block in 1:sizes[1]) {
    int n = sizes[5 * block - 2];
    int length = sizes[5 * block - 1];
    int first_choice = sizes[5 * block];
    total -= luce_denominators(worth, exact_tails, n, length, first_choice,
                               segment(index, sizes[5 * block + 1] + 1, n * length),
                               segment(reals, sizes[5 * block + 2] + 1,
                                       n * (length - first_choice + 1)));
  }
  return total;
}

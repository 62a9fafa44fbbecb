/** The sums of consecutive runs of x, given where each ends. */
vector run_sums(vector x, data array[] int last) {
  int n = size(last);
  vector[n] running = append_row(0, cumulative_sum(x))[shifted(last)];
  return running - head(append_row(0, running), n);
}

/** Each index plus one. */
array[] int shifted(data array[] int index) {
  array[size(index)] int next;
  for (k in 1:size(index)) {
    next[k] = index[k] + 1;
  }
  return next;
}

/** For each subject, the sum of x times y over their cells. */
vector subject_sums(vector x, vector y, data array[] int last_cell) {
  % if is_balanced
  // Every subject has equally many.
  return columns_dot_product(to_matrix(x, last_cell[1], size(last_cell)),
                             to_matrix(y, last_cell[1], size(last_cell)))';
  % else
  int n = size(last_cell);
  vector[n] running = cumulative_sum(x .* y)[last_cell];
  return running - head(append_row(0, running), n);
  % endif
}

/**
 * Each cell's features times its subject's worths. A few worths at a time, every combination of
 * their features is scored for every subject, and the cells are looked up in that table.
 */
vector looked_up_products(matrix worth, data matrix combination_design, data array[] int last_worth,
                          data array[] int last_combination, data array[,] int cell_entry) {
  vector[size(cell_entry[1])] total
      = to_vector(combination_design[1:last_combination[1], 1:last_worth[1]]
                  * worth[1:last_worth[1]])[cell_entry[1]];
  for (g in 2:size(last_worth)) {
    total += to_vector(combination_design[(last_combination[g - 1] + 1):last_combination[g],
                                          (last_worth[g - 1] + 1):last_worth[g]]
                       * worth[(last_worth[g - 1] + 1):last_worth[g]])[cell_entry[g]];
  }
  return total;
}

/** The log of the sum of exp(x) along each row. */
vector log_row_sums(matrix x) {
  vector[rows(x)] total = col(x, 1);
  for (k in 2:cols(x)) {
    total = log_sum_exp(total, col(x, k));
  }
  return total;
}

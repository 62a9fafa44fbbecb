/** The sums of consecutive runs of x, given where each ends. */
vector run_sums(vector x, data array[] int last) {
  int n = size(last);
  vector[n] until = append_row(0, cumulative_sum(x))[shifted(last)];
  return until - head(append_row(0, until), n);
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
  vector[n] until = cumulative_sum(x .* y)[last_cell];
  return until - head(append_row(0, until), n);
  % endif
}

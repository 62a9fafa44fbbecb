/**
 * The log chance that all members of a tie beat the rest, in any order, for small ties in blocks
 * of one size. A lead is a member's score less the log total of the rest.
 *
 * A subset beats the rest if one of it is picked and then the others are, so each subset's chance
 * follows from those of smaller ones. It is kept divided by the product of its members' ratios.
 */
vector log_small_ties(vector lead, data array[] int block_ties, data array[] int block_size,
                      data array[] int block_subsets, data int n_ties) {
  vector[n_ties] log_chance;
  int member = 0;
  int tie = 0;
  for (b in 1:size(block_ties)) {
    int n = block_ties[b];
    matrix[n, block_size[b]] capped
        = to_matrix(at_most(segment(lead, member + 1, n * block_size[b]), 40), n, block_size[b]);
    array[block_subsets[b]] vector[n] total;  // subset s - 1, in binary
    array[block_subsets[b]] vector[n] scaled;
    total[1] = rep_vector(1, n);
    scaled[1] = rep_vector(1, n);
    int n_known = 1;
    for (j in 1:block_size[b]) {
      vector[n] ratio = exp(col(capped, j));
      for (s in 1:n_known) {
        vector[n] without_one = scaled[s];
        int bit = 1;
        for (k in 1:(j - 1)) {
          if (((s - 1) %/% bit) % 2 == 1) {
            without_one += scaled[n_known + s - bit];
          }
          bit *= 2;
        }
        total[n_known + s] = total[s] + ratio;
        scaled[n_known + s] = without_one ./ total[n_known + s];
      }
      n_known *= 2;
    }
    log_chance[(tie + 1):(tie + n)] = log(scaled[n_known]) + capped * rep_vector(1, block_size[b]);
    member += n * block_size[b];
    tie += n;
  }
  return log_chance;
}

/**
 * The same for large ties, one after another, by quadrature of Kalbfleisch and Prentice's (1973)
 * integral of exp(-t) prod_j (1 - exp(-t exp(lead[j]))) over t > 0.
 */
vector log_large_ties(vector lead, data array[] int last_member, data vector node,
                      data vector node_log_weight) {
  int n = size(last_member);
  vector[rows(lead)] floored = -at_most(-lead, 20);  // below that, a factor is linear in its ratio
  vector[rows(lead)] ratio = exp(at_most(floored, 40));
  vector[n] log_chance;
  for (k in 1:rows(node)) {
    vector[n] running = cumulative_sum(log((1 + 1e-15) - exp(-node[k] * ratio)))[last_member];
    vector[n] term = node_log_weight[k] + running - head(append_row(0, running), n);
    if (k == 1) {
      log_chance = term;
    } else {
      log_chance = log_sum_exp(log_chance, term);
    }
  }
  return log_chance + run_sums(lead - floored, last_member);
}

/** fmin, which crashes stanli on any thread but the main one. */
vector at_most(vector x, data real most) {
  return x - 0.5 * (abs(x - most) + (x - most));
}

/**
 * For every set that is picked from, the log of the sum of exp(u) over its cells. These are running
 * sums along the chains, and each position of a block takes one statement for all its chains.
 */
vector luce_log_totals(vector u, data array[] int block_chains, data array[] int block_length,
                       data array[] int block_smallest_set, data array[] int link_cell,
                       data int n_sets) {
  % set worth = "u" if exact_tails else "worth"
  % if not exact_tails
  vector[rows(u)] worth = exp(u);
  % endif
  vector[n_sets] total;
  int link = 0;
  int set = 0;
  for (b in 1:size(block_chains)) {
    vector[block_chains[b]] running;
    for (position in 1:block_length[b]) {
      if (position == 1) {
        running = {{ worth }}[link_cell[(link + 1):(link + block_chains[b])]];
      } else {
        % if exact_tails
        running = log_sum_exp(running, u[link_cell[(link + 1):(link + block_chains[b])]]);
        % else
        running += worth[link_cell[(link + 1):(link + block_chains[b])]];
        % endif
      }
      link += block_chains[b];
      if (position >= block_smallest_set[b]) {
        total[(set + 1):(set + block_chains[b])] = running;
        set += block_chains[b];
      }
    }
  }
  % if exact_tails
  return total;
  % else
  return log(total + 1e-300);  // so that an underflow lowers the density
  % endif
}

/** dot_product(set_count, luce_log_totals(...)), which is faster for never holding them all. */
real counted_log_totals(vector u, data array[] int block_chains, data array[] int block_length,
                        data array[] int block_smallest_set, data array[] int link_cell,
                        data vector set_count) {
  % if not exact_tails
  vector[rows(u)] worth = exp(u) + 1e-300;  // so that an underflow lowers the density
  % endif
  real total = 0;
  int link = 0;
  int set = 0;
  for (b in 1:size(block_chains)) {
    int n = block_chains[b];
    vector[n] running = {{ worth }}[link_cell[(link + 1):(link + n)]];
    for (position in 2:block_length[b]) {
      link += n;
      % if exact_tails
      running = log_sum_exp(running, u[link_cell[(link + 1):(link + n)]]);
      % else
      running += worth[link_cell[(link + 1):(link + n)]];
      % endif
      if (position >= block_smallest_set[b]) {
        total += dot_product(set_count[(set + 1):(set + n)], {{ "running" if exact_tails else "log(running)" }});
        set += n;
      }
    }
    link += n;
  }
  return total;
}

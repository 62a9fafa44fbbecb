// Rankings and choices: each pick is a choice by Luce's rule among what is left.
% if has_worst
// A pick of the worst is the same with the scores negated, and names its cell by n_cells more.
% endif
% set u = "(score .* sharpness)" if has_dispersion else "score"
% set signed = "append_row(%s, -%s)" % (u, u) if has_worst else u
% set n_signed = "2 * n_cells" if has_worst else "n_cells"
data {
  // A chain lists cells from the last to be picked to the first, so each stretch from its start is
  // a set that may be picked from. Chains of one length form a block.
  int<lower=1> n_blocks;
  array[n_blocks] int<lower=1> block_chains;
  array[n_blocks] int<lower=1> block_length;
  array[n_blocks] int<lower=1> block_smallest_set;
  int<lower=1> n_links;
  array[n_links] int<lower=1, upper={{ n_signed }}> link_cell;  // by block, position and chain
  int<lower=1> n_chain_sets;  // numbered in the same order

  // Each weakly tied cell is picked from a further set: itself and the set beyond its tie.
  int<lower=1> n_tied;
  array[n_tied] int<lower=1, upper={{ n_signed }}> tied_cell;
  array[n_tied] int<lower=1, upper=n_chain_sets> tied_beyond;

  int<lower=1> n_sets;
  vector<lower=0>[n_sets] set_count;  // how many picks were made from each set
  vector[n_cells] net_picks;  // how often each cell was picked as best, less as worst

  int<lower=1> n_picks;  // the picks one by one, in the order of the judgments
  array[n_picks] int<lower=1, upper={{ n_signed }}> pick_cell;
  array[n_picks] int<lower=1, upper=n_sets> pick_set;
  array[n_judgments] int<lower=0, upper=n_picks> last_pick;
}
% macro log_totals(name)
  vector[n_chain_sets] {{ name }}{{ "_of_chains" if has_weak_ties else "" }} = luce_log_totals(
      {{ signed }}, block_chains, block_length, block_smallest_set, link_cell, n_chain_sets);
  % if has_weak_ties
  vector[n_sets] {{ name }} = append_row(
      {{ name }}_of_chains, log_sum_exp({{ name }}_of_chains[tied_beyond], {{ signed }}[tied_cell]));
  % endif
% endmacro
model {
  % if likelihood == "total"
{{ log_totals("log_total") }}
  target += dot_product(net_picks, {{ u }}) - dot_product(set_count, log_total);
  % endif
}
generated quantities {
  vector[n_judgments] log_lik;
  {
{{ log_totals("log_total") | indent(2, first=True) }}
    log_lik = run_sums({{ signed }}[pick_cell] - log_total[pick_set], last_pick);
  }
}

// Nested logit: a choice by Luce's rule among a set's branches, and another within the branch.
// A branch is the cells of one nest that a set shows, or a cell that is in no nest.
% set u = "(score .* sharpness)" if has_dispersion else "score"
data {
  array[n_cells] int<lower=1, upper=n_nests + 1> cell_nest;  // the last stands for none

  // Identical branches are merged, and those of one size form a block.
  int<lower=1> n_branches;
  array[n_branches] int<lower=1, upper=n_nests + 1> branch_nest;
  int<lower=1> n_branch_blocks;
  array[n_branch_blocks] int<lower=1> branch_block_count;
  array[n_branch_blocks] int<lower=1> branch_block_size;
  int<lower=1> n_branch_members;
  array[n_branch_members] int<lower=1, upper=n_cells> branch_member;  // by block, position and branch

  // The same for the sets that were picked from, whose members are branches.
  int<lower=1> n_sets;
  int<lower=1> n_set_blocks;
  array[n_set_blocks] int<lower=1> set_block_count;
  array[n_set_blocks] int<lower=1> set_block_size;
  int<lower=1> n_set_members;
  array[n_set_members] int<lower=1, upper=n_branches> set_member;

  vector<lower=0>[n_cells] cell_picks;  // how often each was picked
  vector<lower=0>[n_branches] branch_picks;
  vector<lower=0>[n_sets] set_count;  // how many picks were made from each

  int<lower=1> n_picks;  // the picks one by one, in the order of the judgments
  array[n_picks] int<lower=1, upper=n_cells> pick_cell;
  array[n_picks] int<lower=1, upper=n_branches> pick_branch;
  array[n_picks] int<lower=1, upper=n_sets> pick_set;
  array[n_judgments] int<lower=0, upper=n_picks> last_pick;
}

/* Statements that both the target and log_lik need. */
% set totals
  vector[n_nests + 1] coefficient = append_row(nest, 1);
  vector[n_cells] within = {{ u }} ./ coefficient[cell_nest];
  vector[n_branches] inclusive = luce_log_totals(
      within, branch_block_count, branch_block_size, branch_block_size, branch_member, n_branches);
  vector[n_branches] branch_score = coefficient[branch_nest] .* inclusive;
  vector[n_sets] log_total = luce_log_totals(
      branch_score, set_block_count, set_block_size, set_block_size, set_member, n_sets);
% endset

model {
  % if likelihood == "total"
{{ totals }}
  target += dot_product(cell_picks, within) + dot_product(branch_picks, branch_score - inclusive)
            - dot_product(set_count, log_total);
  % endif
}
generated quantities {
  vector[n_judgments] log_lik;
  {
{{ totals | indent(2, first=True) }}
    log_lik = run_sums(
        within[pick_cell] + (branch_score - inclusive)[pick_branch] - log_total[pick_set], last_pick);
  }
}

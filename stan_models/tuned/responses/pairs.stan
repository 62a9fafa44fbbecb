% if is_probit
// Paired comparisons (Thurstone): each score is felt with a {{ "standard " if not has_item_dispersion }}normal error.
% else
// Paired comparisons (Bradley and Terry): the log odds of winning are the lead in score.
% endif
% set score, n_sides = ("team_score", "n_teams") if has_teams else ("score", "n_cells")
% set sharpness = "sharpness[member[1]]" if has_teams else "sharpness"
% set u = "(%s .* %s)" % (score, sharpness) if has_dispersion else score
data {
  int<lower=1> n_pairs;  // identical comparisons are merged
  array[n_pairs] int<lower=1, upper={{ n_sides }}> winner;
  array[n_pairs] int<lower=1, upper={{ n_sides }}> loser;
  vector<lower=0>[n_pairs] count;
  int<lower=0, upper=n_pairs> n_tied;  // the last pairs, whose "winner" is the item shown first
  int<lower=1> n_thresholds;  // on the winner's side
  int<lower=1, upper=n_pairs> n_below_top;  // the last pairs, which were not won by the top grade
  array[n_below_top] int<lower=1, upper=n_thresholds> lower_bound;
  array[n_below_top] int<lower=2, upper=n_thresholds + 1> upper_bound;
  % if has_advantages
  int<lower=1> n_advantages;
  matrix[n_pairs, n_advantages] advantage;  // the winner's, each with a root mean square of 1
  % else
  vector[n_pairs] advantage;  // the winner's: 1 if shown first and -1 if second, unless given
  % endif
  vector[n_pairs] size_gap;  // how many more members the winning team has
  array[n_judgments] int<lower=1, upper=n_pairs> judgment_pair;
  int<lower=0> n_decisions;  // a judgment with a tie may make none, or two
  array[n_decisions] int<lower=1, upper=n_pairs> decision_pair;
  vector<lower=0>[n_decisions] decision_weight;  // a probability is a win for each side, in part
  array[n_judgments] int<lower=0, upper=n_decisions> last_decision;

  // The same comparisons, merged further by forgetting who won each.
  int<lower=1> n_meetings;
  array[n_meetings] int<lower=1, upper={{ n_sides }}> one_side;
  array[n_meetings] int<lower=1, upper={{ n_sides }}> other_side;
  vector<lower=0>[n_meetings] meeting_count;
  vector<lower=0>[{{ n_sides }}] wins;
}
% set lead = u ~ "[winner] - " ~ u ~ "[loser]" ~ (" + advantage * order_effect" if has_order_effect else "")
% set lead = lead ~ (" + size_gap * extra_member" if has_extra_member else "")
% set unit = ", unit" if has_item_dispersion else ""

% if has_item_dispersion
% include "responses/cell_dispersion.stan"
transformed parameters {
  vector[n_pairs] unit = sqrt(square(cell_dispersion)[winner] + square(cell_dispersion)[loser]);
}
% endif

% if has_order_effect
parameters {
  {{ "vector[n_advantages]" if has_advantages else "real" }} order_effect;
}
model {  // priors
  order_effect ~ normal(0, 2);  // prior: order_effect
}
% endif

% if has_extra_member
parameters {
  real extra_member;  // what an average item adds to a team
}
model {  // priors
  extra_member ~ normal(0, 2);  // prior: extra_member
}
% endif

/* Each kind of outcome sets log_pair, the expression for the log probability of every pair. */
% if has_ties
% set tie = "tie_threshold" if is_probit else "tie_parameter"
parameters {
  real log_tie;
}
transformed parameters {
  real {{ tie }} = exp(log_tie);
}
model {  // priors
  log_tie ~ normal(0, 2);  // prior, on the log scale: {{ tie }}
}
% set log_pair = "log_win_or_tie(%s%s, log_tie, n_tied)" % (lead, unit)
% elif is_graded
// The outcome is graded: the felt lead falls between two thresholds, which mirror each other.
parameters {
  vector[n_thresholds] log_gap;
}
transformed parameters {
  vector[n_thresholds] threshold = cumulative_sum(exp(log_gap));
  vector[n_thresholds + 1] bound = append_row({{ "-threshold[1]" if has_tied_grade else "0" }}, threshold);
}
model {  // priors
  log_gap ~ normal(0, 1.5);  // prior, on the log scale: threshold_gap
}
% set log_pair = ("log_grade(\n      %s%s, bound, lower_bound, upper_bound)" if has_below_top else "log_win(%s - bound[n_thresholds + 1]%s)") % (lead, unit)
% else
% set log_pair = "log_win(%s%s)" % (lead, unit)
% endif

model {
  % if likelihood == "total"
  % if exact_tails or is_graded or has_ties or has_order_effect or has_extra_member or has_item_dispersion or (is_probit and not has_plain_counts)
  target += dot_product(count, {{ log_pair }});
  % elif is_probit
  target += sum_log_win({{ u }}, winner, loser);
  % else
  vector[{{ n_sides }}] odds = exp({{ u }}) + 1e-300;  // so that an underflow lowers the density
  target += dot_product(wins, {{ u }})
            - dot_product(meeting_count, log(odds[one_side] + odds[other_side]));
  % endif
  % endif
}
generated quantities {
  % if has_one_pair_each
  vector[n_judgments] log_lik = {{ log_pair }}[judgment_pair];
  % else
  vector[n_judgments] log_lik = run_sums({{ "decision_weight .* " if has_decision_weights }}{{ log_pair }}[decision_pair], last_decision);
  % endif
}

% set unit_argument = ", vector unit" if has_item_dispersion else ""
% set unit = " ./ unit" if has_item_dispersion else " / sqrt(2)" if is_probit else ""
/** The log probability of winning with this lead in score{{ ", whose error has the size `unit`" if has_item_dispersion }}. */
vector log_win(vector lead{{ unit_argument }}) {
  return log_below(lead{{ unit }});
}

% if is_probit
/** The log probability of each win, then of each tie: a felt lead within exp(log_tie) of zero. */
vector log_win_or_tie(vector lead{{ unit_argument }}, real log_tie, data int n_tied) {
  int n_decided = rows(lead) - n_tied;
  vector[rows(lead)] above = (lead - exp(log_tie)){{ unit }};
  vector[n_tied] from = tail(above, n_tied);
  return append_row(log_below(head(above, n_decided)),
                    log_between(from, from + {{ "2 * exp(log_tie) ./ tail(unit, n_tied)" if has_item_dispersion else "sqrt(2) * exp(log_tie)" }}));
}
% else
/**
 * The log probability of each win, then of each tie. Win, loss and tie have the odds
 * 1 : exp(-lead) : exp(log_tie - lead / 2) (Davidson 1970).
 */
vector log_win_or_tie(vector lead, real log_tie, data int n_tied) {
  vector[rows(lead)] tie_odds = log_tie - 0.5 * lead;
  return append_row(rep_vector(0, rows(lead) - n_tied), tail(tie_odds, n_tied))
         - log_sum_exp(-log_below(lead), tie_odds);
}
% endif

% set unit = " ./ tail(unit, n)" if has_item_dispersion else unit
/** The log probability of each win by the top grade, then of each lead felt between two bounds. */
vector log_grade(vector lead{{ unit_argument }}, vector bound, data array[] int lower_bound, data array[] int upper_bound) {
  int n = size(lower_bound);
  vector[n] log_inner = log_between((bound[lower_bound] - tail(lead, n)){{ unit }},
                                    (bound[upper_bound] - tail(lead, n)){{ unit }});
  % if has_top
  return append_row(log_win(head(lead, rows(lead) - n) - bound[rows(bound)]{{ ", head(unit, rows(lead) - n)" if has_item_dispersion }}), log_inner);
  % else
  return log_inner;
  % endif
}

/** The sum of log Phi(lead / sqrt 2), with one logarithm for every eight pairs. Not for far tails. */
real sum_log_win(vector u, data array[] int winner, data array[] int loser) {
  int n = size(winner);
  int m = n %/% 8;
  vector[rows(u)] half = 0.5 * u;
  vector[m] product = erfc(half[loser[1:m]] - half[winner[1:m]]);
  for (k in 1:7) {
    product .*= erfc(half[loser[(k * m + 1):(k * m + m)]] - half[winner[(k * m + 1):(k * m + m)]]);
  }
  real total = sum(log(product)) - n * log(2);
  if (n > 8 * m) {
    total += sum(log(erfc(half[loser[(8 * m + 1):n]] - half[winner[(8 * m + 1):n]])));
  }
  return total;
}

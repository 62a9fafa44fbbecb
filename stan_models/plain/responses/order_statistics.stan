// The objective (Lipovetsky 2007, equation 14) is a product of the marginal densities of order
// statistics. It is not the probability of the rankings.
data {
  int<lower=2> n_rows;  // a row for each item in each ranking
  array[n_rows] int<lower=1, upper=n_cells> cell;
  vector<lower=0>[n_rows] n_below;  // x - 1: how many were ranked below it
  vector<lower=0>[n_rows] n_above;  // n - x
  array[n_judgments] int<lower=1, upper=n_rows> first_row;
  array[n_judgments] int<lower=1, upper=n_rows> last_row;
  real<lower=0> overdispersion;  // how much a subject's ranks vary, over what the objective implies
}
transformed parameters {
  vector[n_judgments] log_lik;
  {
    vector[n_rows] a = score[cell];
    % if is_probit
    vector[n_rows] term = n_below .* log(Phi(a)) + n_above .* log(Phi(-a)) - (square(a) + log(2 * pi())) / 2;
    % else
    vector[n_rows] term = (n_below + 1) .* log_inv_logit(a) + (n_above + 1) .* log_inv_logit(-a);  // f = F (1 - F)
    % endif
    for (n in 1:n_judgments) {
      log_lik[n] = sum(term[first_row[n]:last_row[n]]){{ " / overdispersion" if is_quasi }};
    }
  }
}

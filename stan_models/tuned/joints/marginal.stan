// The subjects are integrated out, and their marginal log likelihood is approximated by a quadratic.
// Its variables are the inverse Cholesky factor of the covariance of the subjects' estimates, and the
// population's means in that unit. It would be nearly exact if each subject's likelihood were normal.
data {
  int<lower=1> n_means;
  vector[n_means] centre;  // where the quadratic was fitted
  matrix[n_means, n_means] absorption;  // moves into the effects what they explain of residuals
  int<lower=1> n_spreads;
  vector<lower=0>[n_spreads] typical_spreads;
  matrix[n_spreads, n_spreads] sampling_covariance;  // of a typical subject's own estimates
  matrix[n_spreads, n_spreads] root_at_centre;
  vector[n_spreads] score_share;  // averages over the spreads of the score model
  int<lower=1> n_entries;
  array[n_entries] int<lower=1> entry;  // the free ones of that root, counting column by column
  vector[n_means + n_entries] marginal_slope;
  matrix[n_means + n_entries, n_means + n_entries] information;
}
model {
  vector[n_means] means;
  % for first, last, block in mean_blocks
  means[{{ first }}:{{ last }}] = rep_vector(0, {{ last - first + 1 }}) + {{ block }};
  % endfor
  % if absorbs
  vector[n_means] unabsorbed = means;
  means = absorption * unabsorbed;
  % endif
  matrix[n_spreads, n_spreads] covariance = sampling_covariance;
  % for first, last, block in spread_blocks
  % set run = "%d:%d" % (first, last)
  % if block
  covariance[{{ run }}, {{ run }}] += diag_matrix(square(typical_spreads[{{ run }}] .* exp(rep_vector(0, {{ last - first + 1 }}) + {{ block }})));
  % else
  covariance[{{ run }}, {{ run }}] += factor * factor';
  % endif
  % endfor
  matrix[n_spreads, n_spreads] shrinkage
      = mdivide_left_tri_low(cholesky_decompose(0.5 * (covariance + covariance')), root_at_centre);
  vector[n_means + n_entries] move = append_row(
      (means - centre) * dot_product(score_share, diagonal(shrinkage)),
      to_vector(identity_matrix(n_spreads) - shrinkage)[entry]);
  target += dot_product(move, marginal_slope - 0.5 * (information * move));
}

// The subjects are integrated out, and their marginal log likelihood is approximated by a quadratic.
// Its variables are the inverse Cholesky factor of the covariance of the subjects' estimates, and the
// population's means in that unit. It would be nearly exact if each subject's likelihood were normal.
data {
  int<lower=1> n_means;
  vector[n_means] centre;  // where the quadratic was fitted
  matrix[n_means, n_means] absorption;  // moves into the effects what they explain of residuals
  int<lower=1> n_spreads;
  vector<lower=0>[n_spreads] typical_spreads;
  vector[n_spreads] score_share;  // averages over the spreads of the score model
  int<lower=1> n_entries;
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
}

% macro variances(run, size, block)
square(typical_spreads[{{ run }}] .* exp(rep_vector(0, {{ size }}) + {{ block }}))
%- endmacro
% if is_diagonal
data {
  vector[n_spreads] sampling_covariance;  // its diagonal, for a typical subject's own estimates
  vector[n_spreads] root_at_centre;
}
model {
  vector[n_spreads] variance = sampling_covariance;
  % for first, last, block in spread_blocks
  % set run = "%d:%d" % (first, last)
  variance[{{ run }}] += {{ variances(run, last - first + 1, block) if block else "square(unique_spread) + common_variance" }};
  % endfor
  vector[n_spreads] shrinkage = root_at_centre ./ sqrt(variance);
  vector[n_means + n_entries] move
      = append_row((means - centre) * dot_product(score_share, shrinkage), 1 - shrinkage);
}
% else
data {
  matrix[n_spreads, n_spreads] sampling_covariance;  // of a typical subject's own estimates
  matrix[n_spreads, n_spreads] root_at_centre;
  array[n_entries] int<lower=1> entry;  // the free ones of that root, counting column by column
}
model {
  matrix[n_spreads, n_spreads] covariance = sampling_covariance;
  % for first, last, block in spread_blocks
  % set run = "%d:%d" % (first, last)
  covariance[{{ run }}, {{ run }}] += {{ "diag_matrix(%s)" % variances(run, last - first + 1, block) if block else "factor * factor'" }};
  % endfor
  matrix[n_spreads, n_spreads] shrinkage
      = mdivide_left_tri_low(cholesky_decompose(0.5 * (covariance + covariance')), root_at_centre);
  vector[n_means + n_entries] move = append_row(
      (means - centre) * dot_product(score_share, diagonal(shrinkage)),
      to_vector(identity_matrix(n_spreads) - shrinkage)[entry]);
}
% endif
model {
  target += dot_product(move, marginal_slope - 0.5 * (information * move));
}

// The subjects of one segment share their place.
data {
  array[n_cells] int<lower=1, upper=n_segments> cell_segment;
}
parameters {
  matrix[n_segments, n_dims] segment_coords;
  row_vector[n_dims] subject_mean;
}
model {  // priors
  subject_mean ~ normal(0, prior_scale);  // prior: subject_mean
  for (t in 1:n_dims) {
    col(segment_coords, t) ~ normal(subject_mean[t], typical_spread);
  }
  % if must_span and ideal_point
  // Segments in a line could not say on which side of it an item lies.
  target += 3 * log_sphericity(
      segment_coords - rep_matrix(rep_row_vector(1.0 / n_segments, n_segments) * segment_coords, n_segments));
  % elif must_span
  // Segments that point along one line could not say on which side of it an item lies.
  target += 3 * log_sphericity(segment_coords);
  % endif
}

/** n rows whose columns sum to zero, from n - 1 free rows, keeping lengths and angles. */
matrix zero_sum(matrix free) {
  int n = rows(free) + 1;
  row_vector[cols(free)] total = rep_row_vector(1, n - 1) * free;
  return append_row(free - rep_matrix(total / (n + sqrt(n)), n - 1), -total / sqrt(n));
}

/**
 * The root mean square of x, for when only its direction matters. The size would be free to wander,
 * so it is held near 1 here, with no effect on anything else.
 */
real size_lp(vector x) {
  real log_size = 0.5 * log(dot_self(x) / rows(x));
  % if learns
  target += -0.5 * square(log_size / 0.1) - rows(x) * log_size;
  % else
  target += -0.5 * square(log_size / 0.1);
  % endif
  return exp(log_size);
}

/** x with a mean square of 1 in each run, given where each ends. */
vector unit_runs_lp(vector x, data array[] int last) {
  vector[rows(x)] unit;
  int first = 1;
  for (k in 1:size(last)) {
    unit[first:last[k]] = x[first:last[k]] / size_lp(x[first:last[k]]);
    first = last[k] + 1;
  }
  return unit;
}

/** Differences that each exceed the two that they span by the square of a free number (13-56). */
vector ordered_differences(vector free, data array[] int low, data array[] int high) {
  vector[rows(free)] difference = square(free);
  for (k in 1:rows(free)) {
    if (low[k] > 0) {
      // The larger of the two. In stanli, fmax crashes on any thread but the main one.
      real one = difference[low[k]];
      real other = difference[high[k]];
      difference[k] += 0.5 * (one + other + abs(one - other));
    }
  }
  return difference;
}

/** The score of two items, from their distance d to the power `minkowski`. */
vector likeness(vector powered, data real minkowski, real exponent) {
  % if is_multiplicative
  return -exponent / minkowski * log(powered);
  % elif is_euclidean
  return -sqrt(powered);
  % else
  return -exp(log(powered) / minkowski);
  % endif
}

/**
 * A penalty on the orientation of a map, so that the sampler does not circle through its rotations.
 *
 * `overlap` is anchor * coordinates. Only its orthogonal (Gram-Schmidt) factor is used, and the
 * posterior is uniform over that factor whatever the map's shape. So the penalty changes nothing that
 * survives a rotation, and needs no Jacobian.
 */
real steady_orientation(matrix overlap, data vector stiffness) {
  int n_dims = rows(overlap);
  matrix[n_dims, n_dims] rest = overlap;
  real penalty = 0;
  for (t in 1:(n_dims - 1)) {
    if (stiffness[t] > 0) {
      row_vector[n_dims] axis = rest[t] / sqrt(dot_self(rest[t]));
      penalty += stiffness[t] * (axis[t] - 1);
      rest = rest - (rest * axis') * axis;
    }
  }
  return penalty;
}

/** A log density that holds a Cholesky factor near the identity. */
real near_identity(matrix factor) {
  vector[rows(factor)] lengths = diagonal(factor);
  return -0.5 * (dot_self(log(lengths)) + dot_self(to_vector(factor)) - dot_self(lengths)) / square(0.15);
}

% set centre = "matrix centre" if has_own_centres else "row_vector centre"
/**
 * Subjects' parameters, a row each, partially non-centred: `free` is standardised by the product of
 * their population's normal and a Gaussian site for their likelihood. The site is stated in the
 * scores, so the subjects follow when the parameters that they share move.
 *
 * A cell's score is base + the sum over t of slope[t] times its subject's parameter t; an empty
 * base is zero. Scores count from the response's `zero`, if it has one. For one subject's s,
 * the site's log density is linear . s - the sum over k of (contrast[k] . s)^2 / 2.
 *
 * Adds the Jacobian and no prior, so any site gives the same posterior.
 */
matrix conditional_lp(matrix free, {{ centre }}, vector spread, array[] vector slope,
                    vector base, data array[] int last_cell, data array[] vector contrast,
                    data vector linear, data real precision_power, data real linear_power) {
  int n = rows(free);
  int m = cols(free);
  real score_variance = 0;
  for (t in 1:m) {
    score_variance += square(spread[t]) * dot_self(slope[t]) / rows(linear);
  }
  real log_width = log_widening(score_variance);
  real gain = exp(precision_power * log_width);

  array[size(contrast), m] vector[n] seen;  // what contrast k sees of parameter t
  array[m] vector[n] toward;
  for (t in 1:m) {
    toward[t] = {{ "col(centre, t)" if has_own_centres else "centre[t]" }} / square(spread[t])
                + exp(linear_power * log_width) * subject_sums(slope[t], linear, last_cell);
    for (k in 1:size(contrast)) {
      seen[k, t] = subject_sums(slope[t], contrast[k], last_cell);
    }
  }
  if (rows(base) > 0) {
    for (k in 1:size(contrast)) {
      vector[n] seen_base = gain * subject_sums(base, contrast[k], last_cell);
      for (t in 1:m) {
        toward[t] -= seen[k, t] .* seen_base;
      }
    }
  }

  // Every subject's Cholesky factor of their precision at once, and the two triangular solves.
  array[m, m] vector[n] factor;
  for (t in 1:m) {
    for (u in 1:t) {
      vector[n] entry = seen[1, t] .* seen[1, u];
      for (k in 2:size(contrast)) {
        entry += seen[k, t] .* seen[k, u];
      }
      entry *= gain;
      for (k in 1:(u - 1)) {
        entry -= factor[t, k] .* factor[u, k];
      }
      if (u < t) {
        factor[t, u] = entry ./ factor[u, u];
        toward[t] -= factor[t, u] .* toward[u];
      } else {
        factor[t, t] = sqrt(entry + 1 / square(spread[t]));
      }
    }
    toward[t] = toward[t] ./ factor[t, t];
    target += -sum(log(factor[t, t]));
  }
  matrix[n, m] own;
  for (back in 1:m) {
    int t = m + 1 - back;
    vector[n] rest = toward[t] + col(free, t);
    for (u in (t + 1):m) {
      rest -= factor[u, t] .* col(own, u);
    }
    own[ : , t] = rest ./ factor[t, t];
  }
  return own;
}

/** Vectors that follow the items: the score a . b has the slope b. */
matrix vectors_lp(matrix free, {{ centre }}, real spread, matrix items,
                  data array[] int cell_item, data array[] int last_cell,
                  data array[] vector contrast, data vector linear, data real precision_power,
                  data real linear_power{{ "" if is_relative else ", vector zero" }}) {
  array[cols(items)] vector[size(cell_item)] slope;
  for (t in 1:cols(items)) {
    slope[t] = col(items, t)[cell_item];
  }
  return conditional_lp(free, centre, rep_vector(spread, cols(items)), slope, {{ "rep_vector(0, 0)" if is_relative else "-zero" }},
                      last_cell, contrast, linear, precision_power, linear_power);
}

/**
 * Ideal points that follow the items. Near a guess g, the score -|a - b|^2 is
 * 2 a . (b - g) + |g|^2 - |b|^2. Comparisons see no g, and for them this is exact.
 */
matrix ideal_points_lp(matrix free, {{ centre }}, real spread, matrix items,
                       data array[] int cell_item, data array[] int cell_subject,
                       data array[] int last_cell, data array[] vector contrast, data vector linear,
                       data real precision_power, data real linear_power{{ "" if is_relative else ", data matrix guess, vector zero" }}) {
  array[cols(items)] vector[size(cell_item)] slope;
  vector[size(cell_item)] base = (-rows_dot_self(items))[cell_item];
  for (t in 1:cols(items)) {
    slope[t] = (2 * col(items, t))[cell_item];
    % if not is_relative
    slope[t] -= 2 * col(guess, t)[cell_subject];
    % endif
  }
  % if not is_relative
  base += rows_dot_self(guess)[cell_subject] - zero;
  % endif
  return conditional_lp(free, centre, rep_vector(spread, cols(items)), slope, base, last_cell,
                      contrast, linear, precision_power, linear_power);
}

/** The linear combinations of these vectors, one for each row of a square matrix. */
array[] vector linear_combinations(matrix coefficient, array[] vector x) {
  array[size(x)] vector[rows(x[1])] combined;
  for (u in 1:size(x)) {
    combined[u] = coefficient[u, 1] * x[1];
    for (t in 2:size(x)) {
      combined[u] += coefficient[u, t] * x[t];
    }
  }
  return combined;
}

/**
 * Ideal points that follow the items and the subjects' weights. `items` are along the axes, and
 * each axis has the terms of ideal_points_lp, times its weight.
 *
 * The larger a subject's scores, the less their answers say about each. So the scores that the site
 * sees are damped by a power of the subject's mean weight, relative to their usual one.
 */
matrix weighted_points_lp(matrix free, {{ centre }}, real spread, matrix items,
                          matrix weight, {{ "matrix axes, " if has_axes }}data array[] int cell_item,
                          data array[] int cell_subject, data array[] int last_cell,
                          data array[] vector contrast, data vector linear,
                          data real precision_power, data real linear_power,
                          data real damping_power, data vector usual_log_size{{ "" if is_relative else ", matrix guess, vector zero" }}) {
  int n = size(cell_item);
  int m = cols(items);
  vector[rows(weight)] excess = log(weight * rep_vector(1.0 / m, m)) - usual_log_size;
  vector[rows(weight)] damping = exp(damping_power * (excess - mean(excess)));
  array[m] vector[n] along;
  vector[n] base = {{ "rep_vector(0, n)" if is_relative else "damping[cell_subject] .* (rows_dot_product(weight, square(guess))[cell_subject] - zero)" }};
  for (t in 1:m) {
    vector[n] cell_weight = (damping .* col(weight, t))[cell_subject];
    along[t] = cell_weight .* {{ "(2 * col(items, t))[cell_item]" if is_relative else "((2 * col(items, t))[cell_item] - (2 * col(guess, t))[cell_subject])" }};
    base -= cell_weight .* square(col(items, t))[cell_item];
  }
  return conditional_lp(free, centre, rep_vector(spread, m), {{ "linear_combinations(axes', along)" if has_axes else "along" }}, base, last_cell,
                        contrast, linear, precision_power, linear_power);
}

/** The parts of ideal points' log weights, following the items through the score's tangent. */
matrix weight_parts_lp(matrix free, {{ centre }}, vector spread, data matrix basis, matrix ideals,
                       matrix items, data array[] int cell_item, data array[] int cell_subject,
                       data array[] int last_cell, data array[] vector contrast,
                       data vector linear, data real precision_power, data real linear_power,
                       data matrix guess{{ "" if is_relative else ", vector zero" }}) {
  int n = size(cell_item);
  matrix[rows(guess), cols(guess)] log_weight = guess * basis;
  array[cols(items)] vector[n] slope;
  vector[n] base = {{ "rep_vector(0, n)" if is_relative else "-zero" }};
  for (t in 1:cols(items)) {
    slope[t] = (-exp(col(log_weight, t)))[cell_subject]
               .* square(col(ideals, t)[cell_subject] - col(items, t)[cell_item]);
    base += slope[t] .* (1 - col(log_weight, t))[cell_subject];
  }
  return conditional_lp(free, centre, spread, linear_combinations(basis, slope), base, last_cell,
                        contrast, linear, precision_power, linear_power);
}

/** INDSCAL's log weights, following the items through the score's tangent at a guess of them. */
matrix log_weights_lp(matrix free, real spread, row_vector log_typical, array[] vector apart,
                      data real minkowski, real exponent, data array[] int cell_pair,
                      data array[] int cell_subject, data array[] int last_cell,
                      data array[] vector contrast, data vector linear, data real precision_power,
                      data real linear_power, data matrix guess{{ "" if is_relative else ", vector zero" }}) {
  int n = size(cell_pair);
  int m = cols(free);
  array[m] vector[n] slope;
  vector[n] powered = rep_vector(0, n);
  for (t in 1:m) {
    slope[t] = exp(col(guess, t))[cell_subject] .* (exp(log_typical[t]) * apart[t])[cell_pair];
    powered += slope[t];
  }
  vector[n] base = likeness(powered, minkowski, exponent);
  vector[n] rate = {{ "-exponent" if is_multiplicative else "base" }} ./ (minkowski * powered);
  for (t in 1:m) {
    slope[t] = slope[t] .* rate;
    base -= slope[t] .* col(guess, t)[cell_subject];
  }
  % if not is_relative
  base -= zero;
  % endif
  return conditional_lp(free, rep_row_vector(0, m), rep_vector(spread, m), slope, base, last_cell,
                      contrast, linear, precision_power, linear_power);
}

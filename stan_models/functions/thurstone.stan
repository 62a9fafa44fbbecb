/**
 * The log chance that scores with independent normal errors are felt in a given order, for blocks
 * of orders of one shape. u and sd are listed by block, then by position from the lowest, then by
 * order. A block's first n_below need only be below the rest, and its last n_above above them.
 * Those between are its chain, and must rise one by one.
 */
vector log_orders(vector u, vector sd, data array[] int n_orders, data array[] int n_listed,
                  data array[] int n_below, data array[] int n_above, data array[] int n_nodes,
                  data array[] int n_rounds) {
  vector[sum(n_orders)] log_chance;
  int listed = 0;
  int order = 0;
  for (b in 1:size(n_orders)) {
    int m = n_orders[b];
    int n = n_listed[b];
    matrix[m, n] score = to_matrix(segment(u, listed + 1, m * n), m, n);
    matrix[m, n] error = to_matrix(segment(sd, listed + 1, m * n), m, n);
    if (n == 2) {
      log_chance[(order + 1):(order + m)] = log_Phi(
          (col(score, 2) - col(score, 1)) ./ sqrt(square(col(error, 1)) + square(col(error, 2))));
    % if has_propagation
    } else if (n_nodes[b] == 0) {
      log_chance[(order + 1):(order + m)] = log_order_by_propagation(score, error, n_rounds[b]);
    % endif
    % if has_grids
    } else {
      log_chance[(order + 1):(order + m)]
          = log_order_on_grid(score, error, n_below[b], n_above[b], n_nodes[b], n_rounds[b]);
    % endif
    }
    listed += m * n;
    order += m;
  }
  return log_chance;
}

/**
 * For full rankings with unit errors: expectation propagation, which takes the gaps between
 * neighbours as normal. It is corrected for the third and fourth cumulants of every two gaps
 * (Opper, Paquet and Winther 2013).
 */
vector log_order_by_propagation(matrix u, matrix sd, data int n_rounds) {
  int m = rows(u);
  int n = cols(u);
  array[4, n] vector[m] given = propagated(u, sd, 0, 0, n_rounds);
  vector[m] total = rep_vector(0, m);
  vector[m] thirds = rep_vector(0, m);  // what the gaps so far carry to the next
  vector[m] fourths = rep_vector(0, m);
  for (k in 1:(n - 1)) {
    vector[m] variance = given[3, k] + given[4, k + 1];
    vector[m] width = sqrt(variance);
    vector[m] gap = (given[2, k + 1] - given[1, k]) ./ width;
    vector[m] z = gap + 0.5 * (abs(gap + 25) - (gap + 25));
    array[2] vector[m] cut = truncation(z);
    vector[m] spared = 1 - cut[2];
    vector[m] third = cut[2] .* (cut[1] + z) - cut[1] .* spared;
    vector[m] fourth = 2 * cut[2] .* spared - third .* (2 * cut[1] + z);
    vector[m] out = given[4, k + 1] ./ width;
    total += log_Phi(gap);
    if (k > 1) {
      vector[m] into = width ./ (variance - cut[2] .* given[3, k]);
      vector[m] through = into .* out .* cut[2];
      vector[m] product = given[3, k] .* given[4, k];
      vector[m] overlap = given[3, k] + given[4, k] - product;
      vector[m] up = given[1, k] - col(u, k);
      vector[m] down = given[2, k] - col(u, k);
      total += 0.5 * (square(up) ./ given[3, k] + square(down) ./ given[4, k] + log(overlap)
                      - square(up ./ given[3, k] + down ./ given[4, k]) .* product ./ overlap)
               + square(into) .* into .* (fourths .* fourth .* into / 24 - thirds .* third / 6);
      thirds .*= square(through) .* through;
      fourths .*= square(square(through));
    }
    thirds += third .* square(out) .* out;
    fourths += fourth .* square(square(out));
  }
  return total;
}

/** For any order: running integrals up the chain, on a grid around its likely felt scores. */
vector log_order_on_grid(matrix u, matrix sd, data int n_below, data int n_above, data int n_nodes,
                         data int n_rounds) {
  int m = rows(u);
  int n = cols(u) - n_below - n_above;
  array[4, n] vector[m] given = propagated(u, sd, n_below, n_above, n_rounds);
  vector[m] widest = col(sd, n_below + 1);
  for (k in 2:n) {
    widest = larger(widest, col(sd, n_below + k));
  }
  // Neighbours six errors apart are all but sure to stay in order, so wider gaps are closed to that.
  array[n] vector[m] closed;
  vector[m] centre = felt_mean(given, 1, col(u, n_below + 1), col(sd, n_below + 1));
  vector[m] start = centre - 4.5 * col(sd, n_below + 1);
  vector[m] stop = centre + 4.5 * col(sd, n_below + 1);
  closed[1] = rep_vector(0, m);
  for (k in 2:n) {
    vector[m] next = felt_mean(given, k, col(u, n_below + k), col(sd, n_below + k));
    closed[k] = larger(closed[k - 1], closed[k - 1] + next - centre - 6 * widest);
    centre = next;
    start = -larger(-start, closed[k] - centre + 4.5 * col(sd, n_below + k));
    stop = larger(stop, centre - closed[k] + 4.5 * col(sd, n_below + k));
  }
  vector[m] spacing = (stop - start) / (n_nodes - 1);

  // Each order's values at one node, and then at the next.
  matrix[2, n_nodes] nodes = append_row(rep_row_vector(1, n_nodes),
                                        linspaced_row_vector(n_nodes, 0, n_nodes - 1));
  vector[m * n_nodes] log_chance = rep_vector(0, m * n_nodes);
  vector[m] log_unit = rep_vector(-0.5 * n * log(2 * pi()), m);
  for (k in 1:cols(u)) {
    int link = min(max(k - n_below, 1), n);
    vector[m] first = start + 0.5 * (link - 1) * spacing + closed[link] - col(u, k);
    vector[m * n_nodes] z = to_vector(append_col(first ./ col(sd, k), spacing ./ col(sd, k)) * nodes);
    if (k <= n_below) {
      log_chance += log_Phi(z);
    } else if (k > n_below + n) {
      log_chance += log_Phi(-z);
    } else {
      if (link > 1) {
        log_chance = log_running_integral(log_chance, m, n_nodes);
      }
      log_chance -= 0.5 * square(z);
      log_unit += log(spacing ./ col(sd, k));
    }
  }
  vector[m] peak = head(log_chance, m);
  for (j in 2:n_nodes) {
    peak = larger(peak, segment(log_chance, (j - 1) * m + 1, m));
  }
  return log_unit + peak
         + log(exp(to_matrix(log_chance, m, n_nodes) - rep_matrix(peak, n_nodes)) * rep_vector(1, n_nodes));
}

/**
 * The log of each of m integrals, in steps, up to half a step past each node. Around a node, log f
 * is taken as a parabola. That keeps the relative error small however steeply f rises.
 */
vector log_running_integral(vector log_f, data int m, data int n_nodes) {
  int n = m * n_nodes;
  vector[n - m] rise = tail(log_f, n - m) - head(log_f, n - m);
  vector[n] before = append_row(head(rise, m), rise);
  vector[n] after = append_row(rise, tail(rise, m));
  vector[n] slope = sqrt(0.25 * square(before + after) + 1e-5);  // its sign does not matter, and 0 would
  vector[n] share = -expm1(-slope);
  vector[n] piece = log_f + 0.5 * slope + log(share ./ slope)
                    + (after - before) .* (0.125 - (inv(share) - 0.5 - inv(slope)) ./ slope);
  vector[n] total = piece;
  vector[m] running = head(piece, m);
  for (j in 2:n_nodes) {  // log_sum_exp, which stanli would take far longer to load
    vector[m] next = segment(piece, (j - 1) * m + 1, m);
    vector[m] apart = abs(next - running);
    running = 0.5 * (running + next + apart) + log1p(exp(-apart));
    total[((j - 1) * m + 1):(j * m)] = running;
  }
  return total;
}

/**
 * Expectation propagation along the chain (Minka 2001), with a Newton step for its rivals. Rows 1
 * and 2 have each felt score's mean given all that lies below it, and given all above. Rows 3 and
 * 4 have its variances.
 */
array[,] vector propagated(matrix u, matrix sd, data int n_below, data int n_above, data int n_rounds) {
  int m = rows(u);
  int n = cols(u) - n_below - n_above;
  array[4, n] vector[m] given;
  array[n] vector[m] precision;
  array[n] vector[m] linear;
  for (k in 1:n) {
    precision[k] = inv(square(col(sd, n_below + k)));
    linear[k] = precision[k] .* col(u, n_below + k);
    for (side in 1:2) {
      given[side, k] = col(u, n_below + k);
      given[side + 2, k] = square(col(sd, n_below + k));
    }
  }
  for (pass in 1:(2 * n_rounds)) {
    int side = 2 - pass % 2;
    int sign = 3 - 2 * side;
    int end = side == 1 ? 1 : n;
    int n_rivals = side == 1 ? n_below : n_above;
    if (n_rivals > 0) {
      int from = side == 1 ? 1 : n_below + n + 1;
      vector[m] centre = felt_mean(given, end, col(u, n_below + end), col(sd, n_below + end));
      matrix[m, n_rivals] error = block(sd, 1, from, m, n_rivals);
      array[2] vector[m * n_rivals] cut = truncation(
          sign * to_vector((rep_matrix(centre, n_rivals) - block(u, 1, from, m, n_rivals)) ./ error));
      vector[m] curvature = (to_matrix(cut[2], m, n_rivals) ./ square(error)) * rep_vector(1, n_rivals);
      vector[m] pull = (to_matrix(cut[1], m, n_rivals) ./ error) * rep_vector(sign, n_rivals);
      given[side + 2, end] = inv(precision[end] + curvature);
      given[side, end] = given[side + 2, end] .* (linear[end] + curvature .* centre + pull);
    }
    for (j in 2:n) {
      int k = end + sign * (j - 1);
      vector[m] total = given[side + 2, k - sign] + given[5 - side, k];
      vector[m] width = sign * sqrt(total);
      array[2] vector[m] cut = truncation((given[3 - side, k] - given[side, k - sign]) ./ width);
      vector[m] left = total - cut[2] .* given[5 - side, k];
      given[side + 2, k] = inv(precision[k] + cut[2] ./ left);
      given[side, k] = given[side + 2, k] .* (linear[k] + (cut[2] .* given[3 - side, k] + cut[1] .* width) ./ left);
    }
  }
  return given;
}

/** The mean of the chain's felt score k given both sides, each of which has counted its error. */
vector felt_mean(array[,] vector given, data int k, vector u, vector sd) {
  return (given[1, k] ./ given[3, k] + given[2, k] ./ given[4, k] - u ./ square(sd))
         ./ (inv(given[3, k]) + inv(given[4, k]) - inv(square(sd)));
}

/** For a standard normal variable that is known to exceed -z: its mean, and the variance lost. */
array[] vector truncation(vector z) {
  vector[rows(z)] excess = 0.5 * (abs(z + 25) - (z + 25));  // erfc would underflow
  vector[rows(z)] clipped = z + excess;
  vector[rows(z)] hazard = sqrt(2 / pi()) * exp(-0.5 * square(clipped)) ./ erfc(-sqrt(0.5) * clipped);
  return {hazard + excess .* (1 - inv(625 + 25 * excess)), hazard .* (hazard + clipped)};
}

/** fmax, which crashes stanli on any thread but the main one. */
vector larger(vector x, vector y) {
  return 0.5 * (x + y + abs(x - y));
}

/**
 * The log chances of orders that all share one grid, and so share their running integrals. A link
 * is the chance, at each node, that some scores are felt in order below it, or above it. It
 * extends an earlier link by one score. Each order joins two links at one of its scores.
 *
 * This is quick, but not for improbable orders or widely spread scores.
 */
vector log_orders_on_shared_grid(vector u, vector sd, data matrix running_sum,
                                 data array[] int step_links, data array[] int step_kind,
                                 data array[] int link_parent, data array[] int link_factor,
                                 data array[] int below, data array[] int middle, data array[] int above) {
  int n = rows(running_sum);
  real start = min(u - 4 * sd);
  real spacing = (max(u + 4 * sd) - start) / (n - 1);
  matrix[n, rows(u)] z = rep_matrix(((start - u) ./ sd)', n) + linspaced_vector(n, 0, n - 1) * (spacing ./ sd)';
  matrix[n, rows(u)] mass = exp(-0.5 * square(z)) .* rep_matrix((spacing / sqrt(2 * pi()) ./ sd)', n);
  matrix[n, 3 * rows(u)] factor = append_col(0.5 * erfc(sqrt(0.5) * append_col(-z, z)), mass);
  matrix[n, 1 + size(link_parent)] chance;
  int done = 0;
  chance[ : , 1] = rep_vector(1, n);
  for (s in 1:size(step_links)) {
    int last = done + step_links[s];
    matrix[n, step_links[s]] term = factor[ : , link_factor[(done + 1):last]];
    if (link_parent[last] > 1) {
      term .*= chance[ : , link_parent[(done + 1):last]];
    }
    if (step_kind[s] == 1) {
      term = running_sum * term;
    } else if (step_kind[s] == -1) {
      term = running_sum' * term;
    }
    chance[ : , (done + 2):(last + 1)] = term;
    done = last;
  }
  // A grid that is coarser than an error can overstate the chances, which would trap a sampler.
  real coarseness = spacing / min(sd) - 1;
  return log(abs(columns_dot_product(chance[ : , below] .* mass[ : , middle], chance[ : , above]))' + 1e-300)
         - 25 * square(coarseness + abs(coarseness));
}

/** The log chance of each answer, which is the sum over the orders that its ties allow. */
vector log_answers(vector log_order, data array[] int n_answers, data array[] int n_orders) {
  vector[sum(n_answers)] log_chance;
  int answer = 0;
  int order = 0;
  for (b in 1:size(n_answers)) {
    int m = n_answers[b];
    int n = n_orders[b] %/% m;
    vector[m] peak = segment(log_order, order + 1, m);
    for (k in 2:n) {
      peak = larger(peak, segment(log_order, order + (k - 1) * m + 1, m));
    }
    // log_sum_exp, which stanli would take far longer to load
    log_chance[(answer + 1):(answer + m)] = peak + log(
        exp(to_matrix(segment(log_order, order + 1, m * n), m, n) - rep_matrix(peak, n)) * rep_vector(1, n));
    answer += n_answers[b];
    order += n_orders[b];
  }
  return log_chance;
}

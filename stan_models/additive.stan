// The weighted additive model (Takane 1984): a score is the sum over factors of the subject's
// weight times the effect of the cell's level. In the additive-difference model (13-54) a "level"
// is a pair of levels, and for similarities (13-45) it is whether the two items match.
functions {
  #include functions/response.stan
  #include functions/geometry.stan
}
data {
  int<lower=0, upper=2> method;  // ML, MAP or posterior
  int<lower=1> n_factors;
  int<lower=1> n_terms;
  int<lower=1> n_effects;
  array[n_factors + 1] int factor_start;  // each factor's first effect
  matrix[n_terms, n_effects] basis;

  // With order restrictions, a difference is at least each of the two that it spans.
  int<lower=0, upper=1> is_ordered;
  array[is_ordered * n_terms] int spanned_low;
  array[is_ordered * n_terms] int spanned_high;

  int<lower=1> n_cells;
  array[n_cells] int<lower=1> cell_subject;
  array[n_cells * n_factors] int<lower=1, upper=n_terms> cell_term;
  int<lower=0, upper=1> is_signed;
  matrix[is_signed * n_cells, n_factors] cell_sign;

  int<lower=0> n_weighted;  // the subjects, or 0 for one simple model
  vector[2 * n_weighted * n_factors] weight_evidence;

  real<lower=0> prior_scale;
  real<lower=0> typical_spread;

  // The judgments, as functions/response.stan describes them.
  array[4] int<lower=0> response_sizes;
  array[response_sizes[1]] int response_plan;
  array[response_sizes[2]] int response_index;
  vector[response_sizes[3]] response_reals;
}
parameters {
  vector[n_effects] effect;
  matrix[n_weighted, n_factors] weight_free;
  row_vector[n_weighted > 0 || is_ordered ? n_factors : 0] weight_mean;
  vector[n_weighted > 0 && method == 2 ? n_factors : 0] weight_log_spread;
  vector[response_sizes[4]] response_free;
}
model {
  vector[n_effects] shape = effect;
  if (cols(weight_mean) > 0) {
    // The weights carry each factor's size, and the effects only its shape.
    for (f in 1:n_factors) {
      vector[factor_start[f + 1] - factor_start[f]] own
          = effect[factor_start[f]:(factor_start[f + 1] - 1)];
      shape[factor_start[f]:(factor_start[f + 1] - 1)] = own / size_lp(own, method);
    }
    target += normal_prior(weight_mean', prior_scale, method);
  } else {
    target += normal_prior(effect, prior_scale, method);
  }

  vector[n_terms] by_term;
  if (is_ordered) {
    by_term = square(shape);
    for (k in 1:n_terms) {
      if (spanned_low[k] > 0) {
        // The larger of the two. In stanli, fmax crashes on any thread but the main one.
        real low = by_term[spanned_low[k]];
        real high = by_term[spanned_high[k]];
        by_term[k] += 0.5 * (low + high + abs(low - high));
      }
    }
  } else {
    by_term = basis * shape;
  }

  matrix[n_weighted, n_factors] weight;
  if (n_weighted > 0) {
    weight = population_lp(weight_free, rep_matrix(weight_mean, n_weighted), weight_log_spread,
                           typical_spread, weight_evidence, method);
  }
  vector[n_cells] score = rep_vector(0, n_cells);
  for (f in 1:n_factors) {
    vector[n_cells] part = by_term[segment(cell_term, (f - 1) * n_cells + 1, n_cells)];
    if (is_signed) {
      part .*= col(cell_sign, f);
    }
    if (n_weighted > 0) {
      part .*= col(weight, f)[cell_subject];
    } else if (is_ordered) {
      part *= weight_mean[f];
    }
    score += part;
  }
  response_lp(score, response_free, response_plan, response_index, response_reals, method);
}

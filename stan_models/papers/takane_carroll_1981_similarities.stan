// Nonmetric multidimensional scaling (Takane and Carroll 1981). Items are points, and the score of
// two at a distance d, which is how alike they seem, is -d.
// Each pick is a choice by Luce's rule among what is left (Plackett-Luce; multinomial logit).
// The rankings are simulated, in the design of the paper's faces.
functions {
  /**
   * A normal prior whose scale is learned. That scale has a scaled inverse chi-square prior with 4
   * degrees of freedom, so x is multivariate t.
   */
  real normal_of_learned_size_lpdf(vector x, real scale) {
    return -0.5 * (4 + rows(x)) * log1p(dot_self(x) / (4 * square(scale)));
  }
}
data {
  int<lower=1> n_subjects;
  int<lower=1> n_cells;  // a cell is what has a score: a subject with an item, or with two
  array[n_cells] int<lower=1, upper=n_subjects> cell_subject;
  int<lower=1> n_judgments;

  real<lower=0> typical_dispersion_spread;

  int<lower=1> n_dims;
  int<lower=2> n_items;
  int<lower=1> n_level_effects;
  matrix[n_items * n_dims, n_level_effects] level_design;  // items of one level share a coordinate
  int<lower=1> n_item_pairs;
  array[n_item_pairs] int<lower=1, upper=n_items> pair_item;
  array[n_item_pairs] int<lower=1, upper=n_items> pair_other;
  array[n_cells] int<lower=1, upper=n_item_pairs> cell_pair;
  real<lower=0> blur;  // added to squared differences, so that coinciding points have a gradient
  real<lower=0> prior_scale;

  int<lower=2> n_listed;
  array[n_listed] int<lower=1, upper=n_cells> listed;  // each task's cells, in the order picked
  int<lower=1> n_picks;
  array[n_picks] int<lower=1, upper=n_judgments> judgment;
  array[n_picks] int<lower=1, upper=n_listed> picked;  // its place in that list
  array[n_picks] int<lower=1, upper=n_listed> last;  // the place of its last rival
}
parameters {
  vector[n_subjects] dispersion_z;
  real<lower=0> dispersion_spread;
  vector[n_level_effects] level_effect;
}
transformed parameters {
  vector[n_subjects] log_dispersion = dispersion_spread * dispersion_z;
  vector[n_subjects] dispersion = exp(log_dispersion - mean(log_dispersion));  // sigma
  matrix[n_items, n_dims] item_coords = to_matrix(level_design * level_effect, n_items, n_dims);  // x, equal where the faces' features are
  vector[n_cells] score;  // -d (equation 1)
  {
    matrix[n_item_pairs, n_dims] apart = square(item_coords[pair_item] - item_coords[pair_other]) + blur;
    vector[n_cells] total = (apart * rep_vector(1, n_dims))[cell_pair];
    vector[n_cells] d = sqrt(total);
    score = -d;
  }
  vector[n_judgments] log_lik = rep_vector(0, n_judgments);  // equation 12
  {
    vector[n_listed] u = (score ./ dispersion[cell_subject])[listed];
    for (k in 1:n_picks) {
      log_lik[judgment[k]] += u[picked[k]] - log_sum_exp(u[picked[k]:last[k]]);
    }
  }
}
model {
  dispersion_spread ~ gamma(2, 2 / typical_dispersion_spread);
  dispersion_z ~ std_normal();
  level_effect ~ normal_of_learned_size(prior_scale);
  target += sum(log_lik);
}

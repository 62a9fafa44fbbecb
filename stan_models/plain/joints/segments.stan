// Each subject belongs to one unknown segment, so their likelihood is a sum over the segments.
data {
  int<lower=1> n_answers;  // the judgments are these, listed once for each segment
  int<lower=1> n_judges;
  array[n_answers] int<lower=1, upper=n_judges> judge;
  vector<lower=0>[n_answers] count;
  vector<lower=0>[n_judges] survey_weight;
  int<lower=1> n_predictors;
  matrix[n_judges, n_predictors] predictors;  // the subjects' features, centred and scaled
}
parameters {
  simplex[n_segments] segment_size;  // for a subject with average features
  array[n_predictors] sum_to_zero_vector[n_segments] membership_slope;
}
transformed parameters {
  vector[n_judges] log_lik_by_subject;
  {
    array[n_judges] vector[n_segments] log_joint = rep_array(log(segment_size), n_judges);
    % if has_predictors
    for (i in 1:n_judges) {
      for (f in 1:n_predictors) {
        log_joint[i] += predictors[i, f] * membership_slope[f];
      }
      log_joint[i] = log_softmax(log_joint[i]);
    }
    % endif
    for (k in 1:n_segments) {
      for (n in 1:n_answers) {
        log_joint[judge[n], k] += count[n] * log_lik[(k - 1) * n_answers + n];
      }
    }
    for (i in 1:n_judges) {
      log_lik_by_subject[i] = log_sum_exp(log_joint[i]);
    }
  }
}
model {  // priors
  segment_size ~ dirichlet(rep_vector({{ prior_argument("segment_size", 4) }}, n_segments));
  % if has_predictors
  for (f in 1:n_predictors) {
    membership_slope[f] ~ normal(0, 1.5);  // prior: membership_slope
  }
  % endif
}
model {
  target += dot_product(survey_weight, log_lik_by_subject);
}

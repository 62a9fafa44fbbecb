// Each subject belongs to one unknown segment, so their likelihood is a sum over the segments.
// Every distinct judgment is scored once for each segment.
data {
  int<lower=1> n_patterns;  // subjects with the same answers and features are merged
  vector<lower=0>[n_patterns] pattern_count;
  int<lower=1> n_answers;  // those of one subject of each pattern, pattern by pattern
  array[n_segments, n_answers] int<lower=1, upper=n_judgments> answer_judgment;
  vector<lower=0>[n_answers] answer_count;
  array[n_patterns] int<lower=1, upper=n_answers> last_answer;
  int<lower=0> n_predictors;
  matrix[n_patterns, n_predictors] predictors;  // the subjects' features, centred and scaled
  int<lower=1> n_judges;
  array[n_judges] int<lower=1, upper=n_patterns> judge_pattern;
}
parameters {
  matrix[n_segments - 1, 1 + n_predictors] membership_effect;  // for the average subject, then slopes
}
transformed parameters {
  % if has_several_segments
  matrix[n_segments, 1 + n_predictors] membership_logit = zero_sum(membership_effect);
  vector[n_segments] log_size = col(membership_logit, 1) - log_sum_exp(col(membership_logit, 1));
  % else
  vector[n_segments] log_size = rep_vector(0, n_segments);
  % endif
  matrix[n_patterns, n_segments] log_joint = rep_matrix(log_size', n_patterns);
  % if has_predictors
  log_joint += predictors * membership_logit[ : , 2:(1 + n_predictors)]';
  log_joint -= rep_matrix(log_row_sums(log_joint), n_segments);
  % endif
  % if likelihood != "none"
  for (k in 1:n_segments) {
    log_joint[ : , k] = col(log_joint, k)
                        + run_sums({{ "answer_count .* " if has_answer_counts }}log_lik[answer_judgment[k]], last_answer);
  }
  % endif
  vector[n_patterns] log_lik_by_pattern = log_row_sums(log_joint);
}
model {  // priors
  % if has_several_segments
  target += {{ prior_argument("segment_size", 4) }} * sum(log_size);  // Dirichlet, with the Jacobian
  % endif
  % if has_predictors
  to_vector(membership_effect[ : , 2:(1 + n_predictors)]) ~ normal(0, 1.5);  // prior: membership_slope
  % endif
}
model {
  % if likelihood != "none"
  target += dot_product(pattern_count, log_lik_by_pattern);
  % endif
}
generated quantities {
  vector[n_judges] log_lik_by_subject = log_lik_by_pattern[judge_pattern];
  matrix[n_judges, n_segments] membership
      = exp(log_joint - rep_matrix(log_lik_by_pattern, n_segments))[judge_pattern];
}

/* Sums log_lik within each subject. */
data {
  vector<lower=0>[n_judgments] judgment_count;
  int<lower=1> n_judges;  // the subjects, even where the model pools them
  array[n_judgments] int<lower=1, upper=n_judgments> by_judge;  // the judgments, sorted by subject
  array[n_judges] int<lower=0, upper=n_judgments> last_by_judge;
}
parameters {
  vector[n_judges] subject_factor;  // so that the gradient gives each subject's log likelihood
}
{{ "transformed parameters" if likelihood in ("by_subject", "separate") else "generated quantities" }} {
  vector[n_judges] log_lik_by_subject
      = run_sums((judgment_count .* log_lik)[by_judge], last_by_judge);
}
model {
  % if likelihood == "by_subject"
  target += sum(log_lik_by_subject);
  % elif likelihood == "separate"
  target += dot_product(subject_factor, log_lik_by_subject);
  % endif
}

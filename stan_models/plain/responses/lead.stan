/* For all paired comparisons: how far the first item's score leads the second's. */
% set side, score = ("team", "team_score") if has_teams else ("cell", "score")
% set subject = "cell_subject[member[1]]" if has_teams else "cell_subject"
data {
  array[n_judgments] int<lower=1, upper=n_{{ side }}s> first;  // the {{ side }}s that were compared
  array[n_judgments] int<lower=1, upper=n_{{ side }}s> second;
}
transformed parameters {
  % if has_dispersion
  vector[n_{{ side }}s] u = {{ score }} {{ "./ dispersion[%s]" % subject if own_dispersion else "/ common_dispersion" }};
  vector[n_judgments] lead = u[first] - u[second];
  % else
  vector[n_judgments] lead = {{ score }}[first] - {{ score }}[second];
  % endif
}

% if has_extra_member
/* Scores are counted from the average item's, so they leave out what that item adds to a team. */
data {
  vector[n_judgments] size_gap;  // how many more members the first team has
}
parameters {
  real extra_member;
}
transformed parameters {
  lead += size_gap * extra_member;
}
model {  // priors
  extra_member ~ normal(0, 2);  // prior: extra_member
}
% endif

% if has_item_dispersion
% include "responses/cell_dispersion.stan"
transformed parameters {
  vector[n_judgments] unit = sqrt(square(cell_dispersion[first]) + square(cell_dispersion[second]));
}
% endif

% if has_order_effect
/* The edge that comes of being shown first, of playing at home, or of several such covariates. */
data {
  int<lower=1> n_advantages;
  % if has_advantages
  matrix[n_judgments, n_advantages] advantage;  // the first's, each with a root mean square of 1
  % else
  vector[n_judgments] advantage;  // the first's
  % endif
}
parameters {
  {{ "vector[n_advantages]" if has_advantages else "real" }} order_effect;
}
transformed parameters {
  lead += advantage * order_effect;
}
model {  // priors
  order_effect ~ normal(0, 2);  // prior: order_effect
}
% endif

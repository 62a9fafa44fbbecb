// A team's score is the sum of its members'.
data {
  int<lower=2> n_teams;
  int<lower=2> n_members;  // of the largest team
  array[n_members, n_teams] int<lower=1, upper=n_cells + 1> member;  // a cell, or n_cells + 1 for nobody
}
transformed parameters {
  vector[n_cells + 1] member_score = append_row(score, 0);
  vector[n_teams] team_score = member_score[member[1]];
  for (k in 2:n_members) {
    team_score += member_score[member[k]];
  }
}

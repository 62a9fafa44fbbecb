// Every cell's score is a parameter, which shows how the likelihood alone depends on the scores.
parameters {
  vector[n_cells] score;
}

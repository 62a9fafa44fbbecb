/**
 * The log chance that the first of these alternatives is picked. Within a nest the scores are divided
 * by its coefficient, and the nest competes by that coefficient times its inclusive value.
 */
real log_nested_logit(vector u, data array[] int nest_of, vector nest) {
  vector[rows(u)] log_odds = u;
  for (j in 1:rows(u)) {
    if (nest_of[j] > 0) {
      real coefficient = nest[nest_of[j]];
      real inclusive = u[j] / coefficient;
      for (k in 1:rows(u)) {
        if (k != j && nest_of[k] == nest_of[j]) {
          inclusive = log_sum_exp(inclusive, u[k] / coefficient);
        }
      }
      log_odds[j] = (u[j] / coefficient - inclusive) + coefficient * inclusive;
    }
  }
  return log_odds[1] - log_sum_exp(log_odds);
}

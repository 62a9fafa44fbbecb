# bayesm's hierarchical logit with its default priors, for its customary 20,000 iterations.
# Arguments: a CSV of subject, task, chosen and coded attributes; a file for the draws; a seed.
# Prints the seconds that sampling took.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
set.seed(as.integer(arguments[3]))
n_shown <- nrow(rows) / length(unique(rows$task))
by_subject <- lapply(split(rows, rows$subject), function(own) {
  list(y = (which(own$chosen == 1) - 1) %% n_shown + 1, X = as.matrix(own[, -(1:3)]))
})
seconds <- system.time(capture.output(fit <- bayesm::rhierMnlRwMixture(
  Data = list(p = n_shown, lgtdata = by_subject),
  Prior = list(ncomp = 1),
  Mcmc = list(R = 20000, keep = 20, nprint = 0)
)))[["elapsed"]]
writeBin(as.vector(fit$betadraw[, , 501:1000]), arguments[2])  # The first half is burn-in.
cat(seconds)

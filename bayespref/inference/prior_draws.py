"""Draws from a posterior's prior, for its `idata`. Importing this makes them available there."""

from bayespref.errors import warn
from bayespref.inference.running import RunOptions
from bayespref.inference.sampler import Plan
from bayespref.inference.sampling import sample_problem
from bayespref.models.problem import Problem
from bayespref.models.solution import Solution
from bayespref.results import solution_of
from bayespref.results.predictive_groups import PRIOR_CHAINS, PRIOR_DRAWS, PriorSampler


def prior_of(posterior: Solution) -> Solution:
    """By the posterior's seed. The problem is made afresh, since sampling has tuned its own."""
    problem = Problem(posterior.problem.model, posterior.problem.data, "posterior")
    options = RunOptions.checked(posterior.seed, None, None, None)
    prior = sample_problem(problem, options, Plan(PRIOR_CHAINS, PRIOR_DRAWS, prior_only=True))
    if not prior.diagnostics.ok:
        warn(
            f"The draws from the prior are not reliable ({prior.diagnostics}). For a longer run, "
            "pass sample(model, data, prior_only=True) to with_prior."
        )
    return solution_of(prior)


PriorSampler.solution = prior_of

"""optimize and sample, and the Stan program that they run."""

from bayespref.inference.exporting import stan_program
from bayespref.inference.optimization import optimize
from bayespref.inference.sampling import sample

__all__ = ["optimize", "sample", "stan_program"]

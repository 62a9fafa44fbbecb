"""optimize, sample and approximate, and the Stan program that they run."""

from bayespref.inference.approximation import approximate
from bayespref.inference.exporting import StanProgram, stan_program
from bayespref.inference.optimization import optimize
from bayespref.inference.sampling import sample

__all__ = ["StanProgram", "approximate", "optimize", "sample", "stan_program"]

"""fit, optimize, sample and approximate, and the Stan program that they run."""

from bayespref.inference.approximation import approximate
from bayespref.inference.exporting import StanProgram, stan_program
from bayespref.inference.optimization import optimize
from bayespref.inference.quickest import fit
from bayespref.inference.sampling import sample

__all__ = ["StanProgram", "approximate", "fit", "optimize", "sample", "stan_program"]

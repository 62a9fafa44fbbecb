"""Estimates and posteriors."""

from bayespref.results.estimate import Estimate
from bayespref.results.fit import Fit, solution_of, tables_of
from bayespref.results.loading import load
from bayespref.results.matching import match
from bayespref.results.posterior import Posterior

__all__ = ["Estimate", "Fit", "Posterior", "load", "match", "solution_of", "tables_of"]

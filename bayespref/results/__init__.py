"""Estimates and posteriors."""

from bayespref.results.estimate import Estimate
from bayespref.results.fit import Fit
from bayespref.results.maps import match
from bayespref.results.posterior import Posterior
from bayespref.results.storage import load

__all__ = ["Estimate", "Fit", "Posterior", "load", "match"]

"""optimize and sample."""

from bayespref.inference.optimization import optimize
from bayespref.inference.sampling import sample

__all__ = ["optimize", "sample"]

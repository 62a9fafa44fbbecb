from bayespref.results.diagnostics import MOST_MISFIT as MOST_MISFIT  # MOVED
from bayespref.results.diagnostics import (
    ApproximationDiagnostics as ApproximationDiagnostics,  # MOVED
)
from bayespref.results.diagnostics import PoorApproximation as PoorApproximation  # MOVED
from bayespref.results.diagnostics import diagnose_approximation as judged  # noqa: F401  # MOVED

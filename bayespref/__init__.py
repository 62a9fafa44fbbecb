"""Scales, preference maps and part-worths from human judgments, with Stan."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayespref import datasets
    from bayespref.checks import (
        check,
        compare,
        compare_dims,
        compare_groups,
        compare_segments,
        dimension_correlations,
        prior_sensitivity,
        priors,
        small_sample_factor,
    )
    from bayespref.claims import findings
    from bayespref.classical import (
        additivity_tests,
        amce,
        dominance_counts,
        marginal_means,
        order_connectedness,
        thurstone_case_v,
    )
    from bayespref.classical.waddals import waddals
    from bayespref.data import (
        Choices,
        Pairs,
        Proximities,
        Rankings,
        Ratings,
        Similarities,
        read_table,
    )
    from bayespref.design import Design, design_choices, design_maxdiff, design_pairs
    from bayespref.errors import DataError, DataWarning, FitWarning
    from bayespref.inference import StanProgram, approximate, fit, optimize, sample, stan_program
    from bayespref.models import (
        Additive,
        AdditiveDifference,
        Distance,
        IdealPoint,
        OrderStatistics,
        Prior,
        Scale,
        Vector,
    )
    from bayespref.plots import (
        plot_check,
        plot_design,
        plot_difference_scale,
        plot_effects,
        plot_history,
        plot_importance,
        plot_map,
        plot_marginal_means,
        plot_power,
        plot_scale,
        plot_scores_by,
        plot_segments,
        plot_sensitivity,
        plot_shepard,
        plot_weights,
    )
    from bayespref.reporting import report
    from bayespref.results import Estimate, Posterior, load, match
    from bayespref.version import __version__

__all__ = [
    "Additive",
    "AdditiveDifference",
    "Choices",
    "DataError",
    "DataWarning",
    "Design",
    "Distance",
    "Estimate",
    "FitWarning",
    "IdealPoint",
    "OrderStatistics",
    "Pairs",
    "Posterior",
    "Prior",
    "Proximities",
    "Rankings",
    "Ratings",
    "Scale",
    "Similarities",
    "StanProgram",
    "Vector",
    "__version__",
    "additivity_tests",
    "amce",
    "approximate",
    "check",
    "compare",
    "compare_dims",
    "compare_groups",
    "compare_segments",
    "datasets",
    "design_choices",
    "design_maxdiff",
    "design_pairs",
    "dimension_correlations",
    "dominance_counts",
    "findings",
    "fit",
    "load",
    "marginal_means",
    "match",
    "optimize",
    "order_connectedness",
    "plot_check",
    "plot_design",
    "plot_difference_scale",
    "plot_effects",
    "plot_history",
    "plot_importance",
    "plot_map",
    "plot_marginal_means",
    "plot_power",
    "plot_scale",
    "plot_scores_by",
    "plot_segments",
    "plot_sensitivity",
    "plot_shepard",
    "plot_weights",
    "prior_sensitivity",
    "priors",
    "read_table",
    "report",
    "sample",
    "small_sample_factor",
    "stan_program",
    "thurstone_case_v",
    "waddals",
]

_HOMES = [
    "checks",
    "claims",
    "classical",
    "data",
    "design",
    "errors",
    "inference",
    "models",
    "plots",
    "reporting",
    "results",
    "version",
]

if not TYPE_CHECKING:  # So that a type checker still catches a misspelt name.

    def __getattr__(name: str) -> object:
        """Names load on first use, so that the command is running before the slow imports."""
        if name in __all__ and name != "datasets":
            homes = [import_module(f"{__name__}.{home}") for home in _HOMES]
            found = next(getattr(home, name) for home in homes if hasattr(home, name))
        elif name.isidentifier() and find_spec(f"{__name__}.{name}"):
            found = import_module(f"{__name__}.{name}")
        else:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = found
        return found

    def __dir__() -> list[str]:
        dunders = (name for name in globals() if name.startswith("__"))
        return sorted({*dunders, *__all__})

"""Saved fits back into estimates and posteriors, from any format so far."""

import json
from pathlib import Path
from typing import Any

from bayespref.core.arrays import Values
from bayespref.errors import DataError
from bayespref.io.packing import FilePath
from bayespref.models.edit import Edit
from bayespref.models.populations import LearnedSpread
from bayespref.models.problem import Problem
from bayespref.results.approximation import ApproximationDiagnostics
from bayespref.results.describing import data_from, model_from
from bayespref.results.diagnostics import Diagnostics
from bayespref.results.estimate import Estimate
from bayespref.results.migration import from_format_1, from_format_2, from_format_3
from bayespref.results.posterior import Posterior
from bayespref.results.storage import read_groups


def load(path: FilePath) -> Estimate | Posterior:
    """Read a fit that was written by its `save` method.

    Args:
        path: The file.

    Returns:
        The `Estimate` or `Posterior`, with its model and data.

    Raises:
        DataError: If the file is damaged, is not a saved fit, or needs a newer bayespref.
    """
    version, groups = read_groups(Path(path).expanduser())
    try:
        return _fit_from(version, groups)
    except DataError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"{Path(path).name} holds something that this bayespref does not know, so a newer one "
            f"may have saved it. {error}"
        ) from error


def _fit_from(version: int, groups: dict[str, Values]) -> Estimate | Posterior:
    about = json.loads(groups["description"]["json"].tobytes())
    if version == 1:
        from_format_1(about, groups)
    if version <= 2:
        from_format_2(about)
    data = data_from(about["data"], groups)
    if version <= 3:
        from_format_3(about, data)
    make_problem = Edit(**about["edit"]).problem if "edit" in about else Problem
    spread = LearnedSpread(**about["item_spread"]) if "item_spread" in about else None
    problem = make_problem(model_from(about["model"]), data, about["method"], spread)
    if "posterior" in about:
        modes = [
            _posterior_from(
                problem, about["fit"] | about["posterior"] | mode, groups, f"_of_mode_{n}"
            )
            for n, mode in enumerate(about.get("modes", ()))
        ]
        return _posterior_from(
            problem, about["fit"] | about["posterior"] | {"modes": modes}, groups
        )
    return Estimate(
        problem,
        groups["values"],
        point=groups["optimum"]["point"],
        perturbed=groups.get("nudged") or None,
        wants_errors=about["has_errors"],
        **about["estimate"],
        **about["fit"],
    )


def _posterior_from(
    problem: Problem, about: dict[str, Any], groups: dict[str, Values], suffix: str = ""
) -> Posterior:
    health = about.pop("diagnostics")
    statistics = groups[f"sampler{suffix}"]["statistics"]
    kind = ApproximationDiagnostics if "pareto_k" in health else Diagnostics
    values = groups[f"values{suffix}"]
    diagnostics = kind(**health)
    return Posterior(problem, values, statistics=statistics, diagnostics=diagnostics, **about)

"""Effects, weights and importance in Takane's terms."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, sum_by
from bayespref.models.additive.factors import Factors
from bayespref.models.presentation import Effects, Tables


def tables_of(factors: Factors, subjects: pd.Index, columns: Callable[[Values], Values]) -> Tables:
    """`columns` gives those of the table of subjects."""

    def effects(values: Values) -> pd.Series:
        mean = normalised(values["effect"].mean(0), factors)[0]
        return pd.Series(mean, factors.index, name="effect")

    def by_factor(values: Values, kind: str) -> pd.DataFrame:
        found = columns(values)
        names = factors.names[[f"{name}_{kind}" in found for name in factors.names]]
        means = [found[f"{name}_{kind}"].mean(0) for name in names]
        return pd.DataFrame(np.column_stack(means), subjects, names)

    return {
        "effects": effects,
        "weights": lambda values: by_factor(values, "weight"),
        "importance": lambda values: by_factor(values, "importance"),
    }


def effects_of(factors: Factors) -> Effects:
    """Times the mean weight, so that factors can be compared."""
    group = factors.term_factor
    return Effects(factors.terms, group, lambda one: one["effect"] * one["mean_weight"][:, group])


def normalised(effects: Array, factors: Factors) -> tuple[Array, Array]:
    """Effects with a mean square of 1 in each factor (13-11), and the size taken out of each."""
    mean_by_factor = np.eye(len(factors.names))[factors.term_factor] / np.bincount(
        factors.term_factor
    )
    size = np.sqrt(effects**2 @ mean_by_factor)
    return effects / np.maximum(size, 1e-300)[..., factors.term_factor], size


def oriented(values: Values, factors: Factors, reference: Values | None) -> Values:
    """Reverse effects and weights together, so that draws agree and mean weights are positive."""
    effects = values["effect"]
    factor = factors.term_factor
    n_factors = len(factors.names)
    if reference is None:
        # The effects' first principal axis is the same whichever way each draw points.
        parts = [effects[:, factor == f] for f in range(n_factors)]
        target = np.concatenate([np.linalg.eigh(part.T @ part)[1][:, -1] for part in parts])
    else:
        target = reference["effect"][0]
    sign = np.where(sum_by(factor, effects * target, n_factors) < 0, -1, 1)
    if reference is None:
        sign *= np.where((sign * values["mean_weight"]).mean(0) < 0, -1, 1)
    flipped = {"effect": effects * sign[:, factor], "mean_weight": values["mean_weight"] * sign}
    if "weight" in values:
        flipped["weight"] = values["weight"] * sign[:, None]
    return values | flipped


def factor_columns(factors: Factors, weights: Array, ranges: Array) -> Values:
    """The columns of the table of subjects."""
    importance = ranges / np.maximum(ranges.sum(-1, keepdims=True), 1e-300)
    return {
        f"{name}_{kind}": array[..., f]
        for kind, array in (("weight", weights), ("importance", importance))
        for f, name in enumerate(factors.names if kind == "weight" else factors.features)
    }


def spans(factors: Factors, effects: Array) -> Array:
    each = [factors.span(effects[..., factors.term_factor == f]) for f in range(len(factors.names))]
    return np.stack(each, axis=-1)

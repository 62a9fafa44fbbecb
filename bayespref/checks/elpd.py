"""Tables of posteriors by their expected log predictive density."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespref.checks import cross_validation
from bayespref.checks.cross_validation import Folded, Units
from bayespref.core.arrays import Array, n_draws
from bayespref.errors import DataError, counted, listing, quoted, warn
from bayespref.results import Posterior, solution_of

_CLEAR = 2.0
"""In standard errors."""
_LEAST_GAIN = 4.0
"""Below this, a difference in elpd is too small for its standard error to be trusted."""
_MOST_FOLDS = 5
_SMALL_FOLD = 0.01
_MOST_OMITTED = 0.25
_FEW_ROUGH = 0.1
_SMALL_ERROR = 0.25

Smoothed = tuple[Array, Array, Array]
"""By observation, from PSIS: the elpd, the in-sample lpd and Pareto k."""


@dataclass(frozen=True)
class Refits:
    """The posteriors to compare, each one's data as units, and how to refit them."""

    fits: dict[Any, Posterior]
    units: dict[Any, Units]
    seed: int
    executor: Executor | None

    @property
    def shared(self) -> Units:
        """Their subjects and repeats are the same for every fit."""
        return next(iter(self.units.values()))

    def without(self, held: Array, joint: bool) -> dict[Any, Folded]:
        return {
            name: cross_validation.k_fold(
                fit, self.units[name], held, joint, self.seed, self.executor
            )
            for name, fit in self.fits.items()
        }


def leaving_out_tasks(refits: Refits) -> pd.DataFrame:
    """By PSIS, and by refits for the tasks for which that is unreliable in any fit."""
    repeats = refits.shared.repeats
    subject = refits.shared.tasks.subject

    def refitted(chosen: Array) -> tuple[dict[Any, Array], dict[Any, Folded]]:
        # One repeat stands for all. A subject's tasks go to different folds.
        n_folds = max(_n_folds(len(chosen), repeats.sum()), np.bincount(subject[chosen]).max())
        n_folds = min(n_folds, _MOST_FOLDS)
        shuffled = np.random.default_rng(refits.seed).permutation(chosen)
        in_order = shuffled[np.argsort(subject[shuffled], kind="stable")]
        held = np.zeros((n_folds, len(repeats)))
        held[np.arange(len(chosen)) % n_folds, in_order] = 1
        folded = refits.without(held, joint=False)
        return {name: found.elpd.sum(0)[chosen] for name, found in folded.items()}, folded

    smoothed = {
        name: cross_validation.leave_one_out(fit, refits.units[name])
        for name, fit in refits.fits.items()
    }
    return _mended(refits.fits, smoothed, repeats, refitted, "judgment")


def leaving_out_subjects(refits: Refits, smoothed: dict[Any, Smoothed]) -> pd.DataFrame:
    """The same for all of a subject's answers together."""
    units = refits.shared
    n_subjects = len(units.tasks.subjects)

    def refitted(chosen: Array) -> tuple[dict[Any, Array], dict[Any, Folded]]:
        n_folds = _n_folds(len(chosen), n_subjects)
        fold = np.full(n_subjects, -1)
        fold[chosen] = np.random.default_rng(refits.seed).permutation(len(chosen)) % n_folds
        held = (fold[units.tasks.subject] == np.arange(n_folds)[:, None]) * units.repeats
        folded = refits.without(held, joint=True)
        return {name: found.joint[chosen] for name, found in folded.items()}, folded

    return _mended(refits.fits, smoothed, np.ones(n_subjects), refitted, "subject")


def _n_folds(n_held: int, n_in_all: float) -> int:
    """A few observations among many can share a fold, since each tells little of another."""
    return int(min(np.ceil(n_held / (_SMALL_FOLD * n_in_all)), n_held, _MOST_FOLDS))


def _mended(
    fits: dict[Any, Posterior],
    smoothed: dict[Any, Smoothed],
    count: Array,
    refitted: Callable[[Array], tuple[dict[Any, Array], dict[Any, Folded]]],
    noun: str,
) -> pd.DataFrame:
    """Each observation is scored by one method in all the fits, so that they stay comparable."""
    pointwise = {name: found[0].copy() for name, found in smoothed.items()}
    is_high = {name: ~(smoothed[name][2] <= _most_pareto_k(fit)) for name, fit in fits.items()}
    is_unreliable = np.any(list(is_high.values()), axis=0)
    if any(fit.is_approximate and not fit.diagnostics.ok for fit in fits.values()):
        is_unreliable[:] = True
    chosen = np.flatnonzero(is_unreliable)
    used = count
    some = counted(count[chosen].sum(), noun)
    method = "PSIS"
    folded: dict[Any, Folded] = {}
    if len(chosen):
        try:
            exact, folded = refitted(chosen)
        except DataError as error:
            reason = f"Pareto k is too high for {some}, and the models cannot be refitted. {error}"
            if count[chosen].sum() > _MOST_OMITTED * count.sum():
                raise DataError(reason) from None
            warn(f"{reason} Every elpd is that of the other {noun}s.")
            method = f"PSIS, without {some}"
            used = count * ~is_unreliable
        else:
            method = "folds" if is_unreliable.all() else f"PSIS, and folds for {some}"
            for name in fits:
                pointwise[name][chosen] = exact[name]
    table = _ranked(pointwise, used, folded)
    table["p_loo"] = pd.Series({name: used @ smoothed[name][1] for name in fits}) - table["elpd"]
    table["max_pareto_k"] = pd.Series({name: np.nanmax(smoothed[name][2]) for name in fits})
    table["n_high_k"] = pd.Series({name: count @ is_high[name] for name in fits})
    return _with_method(table, method)


def _most_pareto_k(fit: Posterior) -> float:
    return min(1 - 1 / np.log10(n_draws(solution_of(fit).values)), 0.7)


def by_folds(refits: Refits, folds: int, by: str, joint: bool) -> pd.DataFrame:
    """K-fold cross-validation."""
    held = cross_validation.held_out(refits.shared, folds, by, np.random.default_rng(refits.seed))
    folded = refits.without(held, joint)
    if by == "task":
        pointwise = {name: found.elpd[held > 0] for name, found in folded.items()}
        return _with_method(_ranked(pointwise, held[held > 0], folded), "folds")
    # One subject's judgments stand or fall together.
    subject = refits.shared.tasks.subject
    pointwise = {
        name: found.joint if joint else np.bincount(subject, (found.elpd * held).sum(0))
        for name, found in folded.items()
    }
    table = _ranked(pointwise, np.ones(subject.max() + 1), folded)
    if joint:
        return _with_method(table, "folds of subjects, jointly")
    return _with_method(table, "folds of subjects, one judgment at a time")


def _with_method(table: pd.DataFrame, method: str) -> pd.DataFrame:
    return table.assign(method=np.where(table["elpd"].isna(), "withheld", method))


def _ranked(pointwise: dict[Any, Array], count: Array, folded: dict[Any, Folded]) -> pd.DataFrame:
    """Best first. A fit whose refits could not settle its elpd comes last, without figures."""

    def total(values: Array) -> tuple[float, float]:
        return count @ values, np.sqrt(count @ (values - np.average(values, weights=count)) ** 2)

    pointwise = {name: np.where(count > 0, values, 0) for name, values in pointwise.items()}
    reasons = {}
    for name, found in folded.items():
        if found.n_rough > _FEW_ROUGH * count.sum():
            reasons[name] = (
                f"too few draws of a new subject came near the answers of {found.n_rough:,} of "
                "them. Hold out single tasks of subjects who answered several"
            )
        elif found.error > max(_SMALL_ERROR * total(pointwise[name])[1], 1):
            reasons[name] = "the chains of its refits disagree about it. Try a simpler model"
    said = [f"The elpd of {quoted(name)} is withheld: {why}." for name, why in reasons.items()]
    settled = {name: values for name, values in pointwise.items() if name not in reasons}
    if not settled:
        raise DataError(" ".join(said))
    if said:
        warn(f"{' '.join(said)} The order is that of {listing(settled)} alone.")
    best = max(settled.values(), key=lambda values: count @ values)
    rows = [[*total(values), *total(values - best)] for values in settled.values()]
    table = pd.DataFrame(rows, list(settled), ["elpd", "se", "difference", "difference_se"])
    return table.reindex(list(pointwise)).sort_values("elpd", ascending=False, kind="stable")


def near_the_best(table: pd.DataFrame) -> pd.Index:
    """The fits that are not clearly worse."""
    margin = np.maximum(_CLEAR * table["difference_se"], _LEAST_GAIN)
    return table.index[-table["difference"] <= margin]

"""Tables of posteriors by their expected log predictive density (elpd).

PSIS is Pareto-smoothed importance sampling, which leaves an observation out without a refit. It is
reliable where the observation's Pareto k is low.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from bayespref.answers.history import drifts
from bayespref.checks import cross_validation
from bayespref.checks.cross_validation import Folded, Units
from bayespref.checks.lacking_terms import FEWEST_SUBJECTS
from bayespref.core.arrays import Array, n_draws, take_draws
from bayespref.errors import DataError, counted, listing, option, quoted, warn
from bayespref.models.prediction import as_new_subjects
from bayespref.results import Posterior, solution_of

_CLEAR_DIFFERENCE = 2.0
"""In standard errors."""
_LEAST_DIFFERENCE = 4.0
"""Below this, a difference in elpd is too small for its standard error to be trusted."""
_MOST_FOLDS = 5
_FOLD_SHARE = 0.01
"""So small a share of the observations can be held out together, as each tells little of others."""
_MOST_OMITTED = 0.25
"""The share of the observations that may be omitted, if neither PSIS nor refits can score them."""
_MOST_ROUGH = 0.1
"""The share of the observations whose elpd may rest on few draws."""
_MOST_MONTE_CARLO_ERROR = 0.25
"""As a share of the elpd's standard error."""
_MOST_DRAWS_OF_NEW_SUBJECTS = 1000

Psis = tuple[Array, Array, Array]
"""By observation: the elpd, the in-sample log predictive density, and Pareto k."""
Refitted = tuple[dict[Any, Array], dict[Any, Folded]]
"""By fit: the elpd of each observation that was held out, and all that the refits gave."""


@dataclass(frozen=True)
class CrossValidation:
    """The posteriors to compare, each one's data as units, and how to refit them."""

    fits: dict[Any, Posterior]
    units: dict[Any, Units]
    seed: int
    executor: Executor | None

    def by_task(self) -> pd.DataFrame:
        """Leave out one judgment at a time."""
        psis = {
            name: cross_validation.leave_one_out(fit, self.units[name])
            for name, fit in self.fits.items()
        }
        return self._psis_or_refits(psis, self._shared.repeats, self._without_tasks, "judgment")

    def by_subject(self) -> pd.DataFrame:
        """Leave out all of one subject's answers at a time. The models must have segments."""
        psis = {name: psis_by_subject(fit) for name, fit in self.fits.items()}
        count = np.ones(len(self._shared.tasks.subjects))
        return self._psis_or_refits(psis, count, self._without_subjects, "subject")

    def by_folds(self, folds: int, by: str, joint: bool) -> pd.DataFrame:
        """K-fold cross-validation, of each "task" or each "subject"."""
        held = cross_validation.held_out(self._shared, folds, by, np.random.default_rng(self.seed))
        folded = self._refit(held, joint)
        if by == "task":
            pointwise = {name: folded[name].elpd[held > 0] for name in folded}
            return _with_method(_ranked(pointwise, held[held > 0], folded), "folds")
        # One subject's judgments are not independent, so the standard errors are over subjects.
        subject = self._shared.tasks.subject
        if joint:
            method = "folds of subjects, jointly"
            pointwise = {name: folded[name].joint for name in folded}
        else:
            method = "folds of subjects, one judgment at a time"
            pointwise = {
                name: np.bincount(subject, (folded[name].elpd * held).sum(0)) for name in folded
            }
        return _with_method(_ranked(pointwise, np.ones(subject.max() + 1), folded), method)

    def forward(self, folds: int | None) -> pd.DataFrame:
        """Predict each fold from the judgments before it. Every fit gets the same folds."""
        timed = [units.tasks for units in self.units.values() if units.tasks.time is not None]
        if not timed:
            raise DataError(f'by="time" needs data with times. Name them in {option("time")}.')
        coarsest = min(timed, key=lambda tasks: len(np.unique(np.asarray(tasks.time))))
        time = np.asarray(coarsest.time)
        repeats = self._shared.repeats
        # A drift can be learned only from two times or more.
        n_first = 2 if any(drifts(solution_of(fit)) for fit in self.fits.values()) else 1
        fold = cross_validation.forward_folds(time, repeats, folds, n_first)
        is_new = np.zeros(len(fold), dtype=bool)
        for name, fit in self.fits.items():
            if not set(solution_of(fit).problem.model.features_of("item")) - {"item"}:
                is_new |= cross_validation.shows_new_item(self.units[name].tasks, fold)
        is_scored = (fold >= 0) & ~is_new
        if not is_scored.any():
            raise DataError(
                "Every later judgment shows an item that had not been seen before, so none can be "
                'predicted. Compare the fits at the fitted times, with by="task".'
            )
        scored_folds = np.unique(fold[is_scored])[:, None]
        held = np.where(is_scored & (fold == scored_folds), repeats, 0)
        folded = self._refit(held, False, np.where(fold < scored_folds, repeats, 0))

        start = coarsest.clock.in_words(time[is_scored].min())
        method = f"{counted(len(held), 'fold')} forward in time, from {start}"
        if is_new.any():
            how_many = counted(repeats[is_new].sum(), "judgment")
            method += f", without {how_many}"
            warn(
                "An item cannot be scored until it has been seen, so every elpd leaves out "
                f"{how_many} of the {repeats[fold >= 0].sum():,.0f} that were held out."
            )
        pointwise = {name: folded[name].elpd.sum(0)[is_scored] for name in folded}
        count = repeats[is_scored]
        subject = np.unique(self._shared.tasks.subject[is_scored], return_inverse=True)[1]
        is_tally = next(iter(self.fits.values())).data.counts_people
        if subject.max() + 1 >= FEWEST_SUBJECTS and not is_tally:
            # One subject's judgments are not independent, so the standard errors are over subjects.
            pointwise = {name: np.bincount(subject, count * pointwise[name]) for name in folded}
            count = np.ones(subject.max() + 1)
        return _with_method(_ranked(pointwise, count, folded), method)

    @property
    def _shared(self) -> Units:
        """For their subjects and repeats, which are the same in every fit."""
        return next(iter(self.units.values()))

    def _refit(self, held: Array, joint: bool, fitted: Array | None = None) -> dict[Any, Folded]:
        """By default each refit has all that its fold does not hold."""
        if fitted is None:
            fitted = self._shared.repeats - held
        return {
            name: cross_validation.k_fold(
                fit, self.units[name], held, fitted, joint, self.seed, self.executor
            )
            for name, fit in self.fits.items()
        }

    def _without_tasks(self, chosen: Array) -> Refitted:
        """One repeat of each chosen unit stands for all. A subject's go to different folds."""
        repeats = self._shared.repeats
        subject = self._shared.tasks.subject
        most_of_a_subject = min(np.bincount(subject[chosen]).max(), _MOST_FOLDS)
        n_folds = max(_n_folds(len(chosen), repeats.sum()), most_of_a_subject)
        shuffled = np.random.default_rng(self.seed).permutation(chosen)
        by_subject = shuffled[np.argsort(subject[shuffled], kind="stable")]
        held = np.zeros((n_folds, len(repeats)))
        held[np.arange(len(chosen)) % n_folds, by_subject] = 1
        folded = self._refit(held, joint=False)
        return {name: folded[name].elpd.sum(0)[chosen] for name in folded}, folded

    def _without_subjects(self, chosen: Array) -> Refitted:
        tasks = self._shared.tasks
        n_folds = _n_folds(len(chosen), len(tasks.subjects))
        fold = np.full(len(tasks.subjects), -1)
        fold[chosen] = np.random.default_rng(self.seed).permutation(len(chosen)) % n_folds
        is_held = fold[tasks.subject] == np.arange(n_folds)[:, None]
        folded = self._refit(np.where(is_held, self._shared.repeats, 0), joint=True)
        return {name: folded[name].joint[chosen] for name in folded}, folded

    def _psis_or_refits(
        self, psis: dict[Any, Psis], count: Array, refit: Callable[[Array], Refitted], noun: str
    ) -> pd.DataFrame:
        """Refit without each observation whose Pareto k is too high in any of the fits.

        So each is scored by one method in all the fits, which keeps them comparable.
        """
        fits = self.fits
        pointwise = {name: psis[name][0].copy() for name in fits}
        in_sample = {name: psis[name][1] for name in fits}
        pareto_k = {name: psis[name][2] for name in fits}
        is_high = {name: ~(pareto_k[name] <= _most_pareto_k(fits[name])) for name in fits}
        is_unreliable = np.any(list(is_high.values()), axis=0)
        if any(fit.is_approximate and not fit.diagnostics.ok for fit in fits.values()):
            is_unreliable[:] = True
        chosen = np.flatnonzero(is_unreliable)
        how_many = counted(count[chosen].sum(), noun)

        method = "PSIS"
        count_used = count
        folded: dict[Any, Folded] = {}
        if len(chosen):
            try:
                exact, folded = refit(chosen)
            except DataError as error:
                reason = (
                    f"Pareto k is too high for {how_many}, and the models cannot be refitted. "
                    f"{error}"
                )
                if count[chosen].sum() > _MOST_OMITTED * count.sum():
                    raise DataError(reason) from None
                warn(f"{reason} Every elpd is that of the other {noun}s.")
                method = f"PSIS, without {how_many}"
                count_used = np.where(is_unreliable, 0, count)
            else:
                method = "folds" if is_unreliable.all() else f"PSIS, and folds for {how_many}"
                for name in fits:
                    pointwise[name][chosen] = exact[name]

        table = _ranked(pointwise, count_used, folded)
        lpd = pd.Series({name: count_used @ in_sample[name] for name in fits})
        table["p_loo"] = lpd - table["elpd"]
        table["max_pareto_k"] = pd.Series({name: np.nanmax(pareto_k[name]) for name in fits})
        table["n_high_k"] = pd.Series({name: count @ is_high[name] for name in fits})
        return _with_method(table, method)


def psis_by_subject(fit: Posterior) -> Psis:
    """For a model with segments, where each subject's answers are one observation."""
    solution = solution_of(fit)
    problem = solution.problem
    if problem.response.parameters.by_subject:  # Their own parameters must be left out with them.
        n_chains = len(np.asarray(solution.statistics))
        by_chain = np.arange(n_draws(solution.values)).reshape(n_chains, -1)
        step = ceil(by_chain.size / _MOST_DRAWS_OF_NEW_SUBJECTS)
        values = take_draws(solution.values, by_chain[:, ::step].ravel())
        log_likelihood = as_new_subjects(solution, values, problem.tasks, np.random.default_rng(0))
    else:
        log_likelihood = problem.segments.by_pattern(solution.values)
    by_pattern = cross_validation.smoothed(fit, log_likelihood, np.ones(log_likelihood.shape[1]))
    elpd, in_sample, pareto_k = by_pattern[:, problem.segments.patterns.of_subject]
    return elpd, in_sample, pareto_k


def near_the_best(table: pd.DataFrame) -> pd.Index:
    """The fits that are not clearly worse."""
    margin = np.maximum(_CLEAR_DIFFERENCE * table["difference_se"], _LEAST_DIFFERENCE)
    return table.index[-table["difference"] <= margin]


def _n_folds(n_held: int, n_observations: float) -> int:
    return min(ceil(n_held / (_FOLD_SHARE * n_observations)), n_held, _MOST_FOLDS)


def _most_pareto_k(fit: Posterior) -> float:
    """The usual limit, which is stricter for few draws."""
    return min(1 - 1 / np.log10(n_draws(solution_of(fit).values)), 0.7)


def _with_method(table: pd.DataFrame, method: str) -> pd.DataFrame:
    return table.assign(method=np.where(table["elpd"].isna(), "withheld", method))


def _ranked(pointwise: dict[Any, Array], count: Array, folded: dict[Any, Folded]) -> pd.DataFrame:
    """Best first. A fit whose refits could not settle its elpd comes last, without figures."""

    def total_and_se(elpd: Array) -> tuple[float, float]:
        return count @ elpd, np.sqrt(count @ (elpd - np.average(elpd, weights=count)) ** 2)

    pointwise = {name: np.where(count > 0, elpd, 0) for name, elpd in pointwise.items()}
    reasons = {}
    for name, refits in folded.items():
        if refits.n_rough > _MOST_ROUGH * count.sum():
            reasons[name] = (
                f"too few draws of a new subject came near the answers of {refits.n_rough:,} of "
                "them. Hold out single tasks of subjects who answered several"
            )
        elif refits.error > max(_MOST_MONTE_CARLO_ERROR * total_and_se(pointwise[name])[1], 1):
            reasons[name] = "the chains of its refits disagree about it. Try a simpler model"
    withheld = " ".join(
        f"The elpd of {quoted(name)} is withheld: {reason}." for name, reason in reasons.items()
    )
    settled = {name: elpd for name, elpd in pointwise.items() if name not in reasons}
    if not settled:
        raise DataError(withheld)
    if withheld:
        warn(f"{withheld} The order is that of {listing(settled)} alone.")
    best = max(settled.values(), key=lambda elpd: count @ elpd)
    rows = [[*total_and_se(elpd), *total_and_se(elpd - best)] for elpd in settled.values()]
    table = pd.DataFrame(rows, list(settled), ["elpd", "se", "difference", "difference_se"])
    return table.reindex(list(pointwise)).sort_values("elpd", ascending=False, kind="stable")

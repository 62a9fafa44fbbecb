"""Errors and power by sample size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, softmax

from bayespref.answers import Market
from bayespref.core import limits
from bayespref.core.arrays import Array, group_rows
from bayespref.core.ensembles import INTERVAL
from bayespref.core.spelling import option
from bayespref.data.features.coding import Coding
from bayespref.data.features.tables import Features
from bayespref.design.information import beside_none, information
from bayespref.design.layout import Layout
from bayespref.design.quality import counts
from bayespref.design.simulating import answers, model_for
from bayespref.design.worths import Worths
from bayespref.engines import engine_name
from bayespref.errors import DataError, counted, listing, warn
from bayespref.inference.approximating import approximate_quietly
from bayespref.inference.parallel import progress_bar
from bayespref.io.table import Table

_POPULATION = 50_000
"""Simulated people, among whom the true shares are found."""
_SIMULATED = 900
_RUNS = (6, 20)
"""The people to simulate for each size, in at least and at most so many studies."""
_FEWEST_PER_WORTH = 10
"""Tasks. With fewer, the information matrix overstates the precision."""


@dataclass(frozen=True)
class Planned:
    """A design, with the worths that are assumed and any market that will be asked about."""

    layout: Layout
    worths: Worths
    market: Market | None

    @cached_property
    def _products(self) -> tuple[pd.Index, Array]:
        """The market's names, with any none option last; and its profiles."""
        space = self.layout.space
        market = self.market
        if market is None:
            return pd.Index([]), self.layout.profiles[:0]
        if self.layout.is_of_items:
            names = pd.Index(market)
            profiles = space.level_numbers(0, market, "market")[:, None]
        else:
            given = Features.read(
                pd.DataFrame(market) if isinstance(market, Mapping) else market, "item"
            )
            names = pd.Index(given.labels)
            table = pd.concat([given.select(one, names, True) for one in space.names], axis=1)
            profiles = space.profiles(table, "market")
        if len(names) + bool(self.layout.none) < 2 or names.has_duplicates:
            raise DataError("A market needs at least two things to choose between, once each.")
        return names.append(pd.Index(["none"])) if self.layout.none else names, profiles

    def unshown(self) -> pd.Index:
        """The market's products that have two levels which the design never shows together."""
        names, profiles = self._products
        if self.market is None or self.layout.is_of_items:
            return names[:0]
        together = counts(self.layout).to_numpy()
        levels = profiles + np.r_[0, np.cumsum(self.layout.space.sizes)[:-1]]
        is_new = (together[levels[..., None], levels[:, None]] == 0).any((1, 2))
        return names[: len(profiles)][is_new]

    @cached_property
    def _coded(self) -> tuple[Coding, Array, Array]:
        """As a fit would code the design: with each row's item, and each item's profile."""
        space = self.layout.space
        profiles = self.layout.profiles
        item, example = group_rows(list(profiles.T))
        labels = [str(n) for n in range(len(example))]
        table = Table(space.frame(profiles[example]).set_axis(labels))
        features = Features("item", table, labels, blank="none")
        features = features.with_levels([one for one in space.names if one not in space.linear], {})
        crossed = [(space.names[a], space.names[b]) for a, b in space.crossed]
        items = pd.Index([*labels, *["none"] * bool(self.layout.none)], name="item")
        return Coding(features, items, space.names, crossed=crossed), item, profiles[example]

    @property
    def terms(self) -> pd.Index:
        shares = [f"share of {name}" for name in self._products[0]]
        return pd.Index([*self._coded[0].terms, *shares], name="term")

    def _scores(self, worths: Worths, profiles: Array) -> Array:
        score = worths.scores(profiles)
        return beside_none(score, worths.none) if self.layout.none else score

    def truth(self, people: Worths) -> Array:
        """The mean part-worths, in a fit's terms; and the shares among these people."""
        coding, _, profiles = self._coded
        score = self._scores(self.worths, profiles)[0]
        beta = coding.basis @ np.linalg.lstsq(coding.design, score - score.mean())[0]
        if self.market is None:
            return beta.round(12) + 0.0
        return np.r_[
            beta.round(12) + 0.0, softmax(self._scores(people, self._products[1]), axis=1).mean(0)
        ]

    def errors_if_alike(self, n_subjects: int) -> Array | None:
        """From the information matrix, and for shares by the delta method. None for few answers."""
        layout = self.layout
        (coding, item, _) = self._coded
        n_each = np.bincount(np.arange(n_subjects) % layout.n_versions, minlength=layout.n_versions)
        total = np.zeros((len(coding),) * 2)
        for tasks, rows in layout.by_size(4 * len(coding)):
            shown = np.c_[item[rows], np.full((len(rows), int(bool(layout.none))), -1)]
            weights = (
                layout.curvature(rows, self.worths) * n_each[layout.version[tasks], None, None]
            )
            total += information(coding.design[shown], weights)
        sizes = np.linalg.eigvalsh(total)
        if sizes[0] <= 1e-12 * sizes[-1]:
            raise DataError(
                f"With {counted(n_subjects, 'subject')}, the versions that are answered cannot "
                "estimate all the part-worths. Ask more, or expect less extreme worths."
            )
        if n_each[layout.version].sum() < _FEWEST_PER_WORTH * len(coding):
            return None
        slopes = np.vstack([coding.basis, self._slopes_of_shares()])
        return np.sqrt(np.einsum("ta,ab,tb->t", slopes, np.linalg.inv(total), slopes))

    def _slopes_of_shares(self) -> Array:
        """The space's contrasts code any product, and a fit's are a linear function of them."""
        (coding, _, profiles) = self._coded
        space = self.layout.space
        if self.market is None:
            return coding.basis[:0]
        known, asked = (
            np.c_[space.contrasts(one), np.ones(len(one))] for one in (profiles, self._products[1])
        )
        design = asked @ np.linalg.lstsq(known, coding.design[: len(known)])[0]
        design = np.vstack([design, coding.design[len(known) :]])
        share = softmax(self._scores(self.worths, self._products[1])[0])
        return share[:, None] * (design - share @ design)

    def one_fit(self, people: Worths, rng: np.random.Generator) -> tuple[Array, Array, bool]:
        """Estimates and their errors by term, and whether the fit was healthy."""
        layout = self.layout
        (names, profiles) = self._products
        model = model_for(layout, individual=True)
        data = answers(layout, people, rng)
        post = approximate_quietly(model, data, int(rng.integers(2**31)), engine_name(None), None)
        table = post.coefficients.reindex([f"beta[{term}]" for term in self._coded[0].terms])
        estimate = table["estimate"].to_numpy()
        error = table["sd"].to_numpy()
        if self.market is not None:
            products = layout.space.frame(profiles)
            shares = post.shares(market=list(products["item"]) if layout.is_of_items else products)
            width = (shares["share_upper"] - shares["share_lower"]).to_numpy()[: len(names)]
            estimate = np.r_[estimate, shares["share"]]
            error = np.r_[error, width / (2 * ndtri(0.5 + INTERVAL / 2))]
        return estimate, error, post.diagnostics.ok


def power(
    planned: Planned,
    sizes: Sequence[int],
    spreads: Mapping[str, float],
    level: float,
    runs: int | None,
    rng: np.random.Generator,
    progress: bool | None,
) -> pd.DataFrame:
    space = planned.layout.space
    differ = any(spreads.values())
    truth = planned.truth(
        planned.worths.of_people(_POPULATION if differ else 1, spreads, space, rng)
    )
    is_worth = ~planned.terms.str.startswith("share of ")
    z = ndtri(0.5 + level / 2)
    unshown = planned.unshown()
    tables = {}
    n_runs = {n: runs or int(np.clip(_SIMULATED // n, *_RUNS)) for n in sizes}
    n_people = sum(n * n_studies for n, n_studies in n_runs.items())
    if differ:
        fewer = f"Ask for fewer {option('runs')} or {option('subjects')}"
        limits.require_at_most(n_people, limits.SIMULATED_SUBJECTS, "people to simulate", fewer)
    with progress_bar(progress if differ else False, n_people, "Simulating") as advance:
        for n_subjects in sizes:
            if differ:
                fits = []
                for _ in range(n_runs[n_subjects]):
                    people = planned.worths.of_people(n_subjects, spreads, space, rng)
                    fits.append(planned.one_fit(people, rng))
                    advance(n_subjects)
                estimates, errors, is_healthy = map(np.array, zip(*fits, strict=True))
                if is_healthy.mean() < 0.5:
                    continue
                error = errors.mean(0)
                expected = truth * _attenuation(
                    estimates[:, is_worth], truth[is_worth], error[is_worth]
                )
            else:
                error = planned.errors_if_alike(n_subjects)
                if error is None:
                    continue
                expected = truth
            if len(unshown):
                error = np.where(is_worth, error, np.nan)
            chance = ndtr(expected / error - z) + ndtr(-expected / error - z)
            columns = {"truth": truth, "se": error, "margin": z * error}
            tables[n_subjects] = pd.DataFrame(
                columns | {"power": np.where(is_worth, chance, np.nan)}, planned.terms
            )
    if left_out := [f"{n:,}" for n in sizes if n not in tables]:
        reason = "most simulated fits were doubtful" if differ else "there are too few answers"
        message = (
            f"With {' or '.join(left_out)} subjects, {reason}, so no errors are given. Try more "
            f"subjects, or more {option('tasks')} for each."
        )
        if not tables:
            raise DataError(message)
        warn(message)
    if len(unshown):
        warn(
            f"The design never shows some levels of {listing(unshown)} together. The shares would "
            "go beyond the data, so they have no margins."
        )
    table = pd.concat(tables, names=["subjects"])
    table.attrs["level"] = level
    return table


def _attenuation(estimates: Array, truth: Array, error: Array) -> float:
    """The factor by which all estimates run large or small. It is 1 unless the runs show more."""
    weight = np.nan_to_num(truth / error**2)
    prior = 1 / 0.05**2
    signal = len(estimates) * weight @ truth / 2  # A feature's levels say much the same.
    found = np.nansum(estimates * weight) / 2
    return float((found + prior) / (signal + prior))

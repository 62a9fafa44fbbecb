"""The sum over segments: the mirror of joints/segments.stan."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import chdtrc, logsumexp, softmax

from bayespref.core.arrays import Array, Values, batches, n_draws, sum_by, take_draws
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.data.features.roster import Roster
from bayespref.data.tasks import Tasks
from bayespref.errors import counted
from bayespref.models.mixture import Mixture
from bayespref.models.segments.membership import Membership
from bayespref.models.segments.patterns import Patterns
from bayespref.models.structure import Setting, for_every_draw

_FEWEST_MEMBERS = 2.0
_LEAST_SHARE = 0.01
_GAIN_PER_PARAMETER = 1.5
"""In ln L. Splitting a segment that is really one seldom gains this much."""
_N_TYPICAL_DRAWS = 100


class Segments(Mixture):
    """The value "membership" is each pattern's chance of each segment, given its answers."""

    couples_tasks = True

    def __init__(
        self,
        setting: Setting,
        membership: Membership,
        patterns: Patterns,
        scores: Callable[[Values, Cells], Array],
        weights: Array | None,
        n_params_each: int,
    ) -> None:
        super().__init__(setting.response)
        self.membership = membership
        self.patterns = patterns
        self._scores = scores
        self.n_components = len(membership.labels)
        self._setting = setting
        self.shapes = membership.shapes
        self._n_params_each = n_params_each
        self.survey_weights = np.ones(len(patterns.of_subject)) if weights is None else weights
        """Each subject's, in the likelihood."""
        self.pattern_weights = sum_by(patterns.of_subject, self.survey_weights, len(patterns))

    def centred_scores(self, values: Values) -> Array:
        """Draws by segments by the fitted items, measured from each segment's average item."""
        item = np.arange(len(self._setting.data.items))
        score = self._scores(values, Cells(0 * item, item)).swapaxes(0, 1)
        return score - score.mean(2, keepdims=True)

    def _by_segment(self, score: Array, values: Values, tasks: Tasks) -> Array:
        return np.array([self.response.log_likelihood(own, values, tasks) for own in score])

    def chances(self, values: Values, subject: Array) -> Array:
        pattern = (
            values["_pattern"][0].astype(int) if "_pattern" in values else self.patterns.of_subject
        )
        return np.moveaxis(values["membership"][:, pattern[subject]], 2, 0)

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        chance = self.chances(values, tasks.subject)
        return _log_mean(self._by_segment(score, values, tasks), chance)

    def left_out(self, score: Array, values: Values, tasks: Tasks) -> Array:
        own = self._by_segment(score, values, tasks)
        chance = self.chances(values, tasks.subject)
        weight = np.minimum(tasks.count, 1)
        return _log_mean((1 - weight) * own, chance) - _log_mean(-weight * own, chance)

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        parts = (self.response.predict(own, values, tasks) for own in score)
        return weighted_sum(parts, self.chances(values, tasks.subject)[..., tasks.task])

    def hits(self, score: Array, values: Values, tasks: Tasks) -> tuple[Array, Array]:
        return self.response.predicted_hits(self.predict(score, values, tasks), tasks)

    def blended(self, by_segment: Array, values: Values, subject: Array) -> Array:
        return np.einsum("kds,kds...->ds...", self.chances(values, subject), by_segment)

    def assigned(self, values: Values, rng: np.random.Generator) -> Values:
        chance = self.chances(values, np.arange(values["_pattern"].shape[1]))
        return {"_segment": (chance.cumsum(0)[:-1] < rng.random(chance.shape[1:])).sum(0)}

    def narrowed(self, score: Array, values: Values, tasks: Tasks) -> Array:
        if "_segment" not in values:
            return score
        return np.take_along_axis(score, values["_segment"][None, :, tasks.subject[tasks.task]], 0)[
            0
        ]

    def extend(self, values: Values, subjects: Roster) -> Values:
        columns = self.membership.coding.all_columns(subjects)
        n_known = len(subjects.known)
        if not len(self.membership.coding):
            columns = np.zeros((len(subjects.labels), 0))
        chance = self.completed(values)["membership"]
        if len(subjects.new):
            new = np.exp(self.membership.log_chances(values, columns[n_known:]))
            chance = np.concatenate([chance, new], axis=1)
        pattern = np.r_[self.patterns.of_subject, len(self.patterns) + np.arange(len(subjects.new))]
        return {
            "membership": chance,
            "_pattern": for_every_draw(pattern, values),
            "_predictors": for_every_draw(columns, values),
        }

    def completed(self, values: Values, prior_only: bool = False) -> Values:
        if "membership" in values:
            return values
        chance = np.empty((n_draws(values), len(self.patterns), self.n_components))
        for some in batches(len(chance), self.n_components * len(self.patterns.judgments.item)):
            own = take_draws(values, some)
            chance[some] = softmax(self._log_prior(own) if prior_only else self._joint(own), axis=2)
        return values | {"membership": chance}

    def restored(self, values: Values) -> Values:
        size = np.maximum(values["segment_size"], 1e-9)
        rest = {name: one for name, one in values.items() if name != "membership"}
        return self.completed(rest | {"segment_size": size / size.sum(1, keepdims=True)})

    def by_pattern(self, values: Values) -> Array:
        """The log likelihood of all of one subject's answers, as draws by patterns."""
        parts = batches(n_draws(values), self.n_components * len(self.patterns.judgments.item))
        return np.vstack([logsumexp(self._joint(take_draws(values, one)), 2) for one in parts])

    def _log_prior(self, values: Values) -> Array:
        columns = self.membership.coding.columns[self.patterns.example]
        return self.membership.log_chances(values, columns)

    def _joint(self, values: Values, score: Array | None = None) -> Array:
        """Draws by patterns by segments: the log chance of that segment and those answers."""
        score = self._scores(values, self._slots) if score is None else score
        by_segment = self._by_segment(score, values, self.patterns.judgments)
        sums = np.stack([(self.patterns.counts @ own.T).T for own in by_segment], axis=2)
        return self._log_prior(values) + sums

    @cached_property
    def _slots(self) -> Cells:
        return self._setting.slot_cells(self.patterns.judgments)

    def stan_judgments(self, tasks: Tasks, cell: Array, n_cells: int) -> tuple[Tasks, Array]:
        """The distinct judgments, once for each segment."""
        distinct = self.patterns.judgments
        example = self.patterns.example_task
        offset = n_cells * np.arange(self.n_components)[:, None]
        repeated = distinct.take(np.tile(np.arange(len(distinct)), self.n_components))
        return repeated, (offset + cell[tasks.slots_of(example)]).ravel()

    def stan_ending(self, tasks: Tasks) -> Part:
        patterns = self.patterns
        counts = self.patterns.counts
        first = len(patterns.judgments) * np.arange(self.n_components)[:, None]
        data = {
            "n_patterns": len(patterns),
            "pattern_count": self.pattern_weights,
            "n_answers": counts.nnz,
            "answer_judgment": first + counts.indices + 1,
            "answer_count": counts.data,
            "last_answer": counts.indptr[1:],
            "n_predictors": len(self.membership.coding),
            "predictors": self.membership.coding.design[patterns.example],
            "n_judges": len(patterns.of_subject),
            "judge_pattern": patterns.of_subject + 1,
        }
        options = {
            "has_several_segments": self.n_components > 1,
            "has_predictors": len(self.membership.coding) > 0,
            "has_answer_counts": bool((counts.data != 1).any()),
        }
        return Part("joints/segments.stan", options, data)

    def plain_ending(self, tasks: Tasks, cell: Array, n_cells: int) -> tuple[Tasks, Array, Part]:
        given = self._setting.data.tasks
        offset = n_cells * np.arange(self.n_components)[:, None]
        data = {
            "n_answers": len(given),
            "n_judges": len(given.subjects),
            "judge": given.subject + 1,
            "count": given.count,
            "survey_weight": self.survey_weights,
            "n_predictors": len(self.membership.coding),
            "predictors": self.membership.coding.design,
        }
        options = {"has_predictors": len(self.membership.coding) > 0}
        repeated = given.take(np.tile(np.arange(len(given)), self.n_components))
        return repeated, (offset + cell).ravel(), Part("joints/plain_segments.stan", options, data)

    def pointwise(self, scoring: Callable[[], Array], values: Values) -> tuple[str, Array]:
        return "log_lik_by_subject", self.by_pattern(values)[:, self.patterns.of_subject]

    def warnings(self, values: Values) -> list[str]:
        labels = self.membership.labels
        n_subjects = len(self.patterns.of_subject)
        chance = self.completed(values)["membership"].mean(0)
        members = chance[self.patterns.of_subject].sum(0)
        is_empty = members < max(_FEWEST_MEMBERS, _LEAST_SHARE * n_subjects)
        found = [
            f"segment {label} is nearly empty, with {counted(round(n, 1), 'subject')}"
            for label, n in zip(labels[is_empty], members[is_empty], strict=True)
            if self.n_components > 1
        ]
        gains = self._gains_over_merging(values)
        found += [
            f"segments {labels[one]} and {labels[other]} are duplicates, which differ by no more "
            "than chance"
            for one, other in combinations(np.flatnonzero(~is_empty), 2)
            if gains[one, other] < _GAIN_PER_PARAMETER * self._n_params_each
        ]
        if not found:
            return []
        return [
            f"Of these {self.n_components} segments, {'; '.join(found)}. Fit fewer, or let "
            "compare_segments choose."
        ]

    def p_values_of_merging(self, values: Values) -> Array:
        """Segments by segments: the chance of so large a gain if the two were one. 0 for itself.

        The search splits one segment wherever that gains most, so the statistic is taken as
        chi-square with twice a segment's parameters.
        """
        gains = self._gains_over_merging(values)
        return chdtrc(2 * self._n_params_each, 2 * np.maximum(gains, 0))

    def _gains_over_merging(self, values: Values) -> Array:
        """Segments by segments: what giving both their average scores would cost in ln L.

        Weights would inflate that by their design effect.
        """
        some = take_draws(values, slice(None, None, n_draws(values) // _N_TYPICAL_DRAWS + 1))
        score = self._scores(some, self._slots).mean(1, keepdims=True)
        mean = {name: value.mean(0, keepdims=True) for name, value in some.items()}

        def loglik(score: Array) -> float:
            return float(logsumexp(self._joint(mean, score)[0], axis=1) @ self.pattern_weights)

        apart = loglik(score)
        size = mean["segment_size"][0]
        gains = np.full((self.n_components,) * 2, np.inf)
        for pair in map(list, combinations(range(self.n_components), 2)):
            merged = score.copy()
            merged[pair] = np.average(score[pair], axis=0, weights=size[pair] + 1e-300)
            gains[pair, pair[::-1]] = apart - loglik(merged)
        return gains * self.survey_weights.sum() / np.sum(self.survey_weights**2)


def _log_mean(logs: Array, chance: Array) -> Array:
    with np.errstate(divide="ignore"):
        return logsumexp(logs + np.log(chance), axis=0)


def weighted_sum(parts: Iterator[Values], weights: Array) -> Values:
    total: Values = {}
    for part, weight in zip(parts, weights, strict=True):
        total = {name: total.get(name, 0) + weight * one for name, one in part.items()}
    return total

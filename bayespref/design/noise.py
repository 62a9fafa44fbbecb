"""The errors with which simulated people feel their scores: the logit's, or those of a pilot's fit.

An alternative's error can depend on its *level* of one feature, which is `NONE` for a none option.
"""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from bayespref.answers.studied import nests_of
from bayespref.core.arrays import Array, zero_sum_basis
from bayespref.design.layout import Layout
from bayespref.design.worths import Worths, pilot_worths
from bayespref.errors import DataError, option, quoted
from bayespref.io.labels import as_text, positions
from bayespref.models.responses.links import (
    chance_of_best,
    chance_of_best_dispersed,
    chance_of_ends,
)
from bayespref.models.responses.nested import coefficients_of
from bayespref.models.responses.nests import ALONE, Nesting, Nests, discounted
from bayespref.models.solution import Solution

NONE = -1
_STEP = 1e-6
_AS_NUMBERS = "To plan with the logit, give the worths as numbers."


@dataclass(frozen=True, eq=False)
class Noise:
    """Independent Gumbel errors, which give the logit.

    Attributes:
        parameters: Those of the errors, which a fit has to estimate beside the worths.
        feature: The number of the one whose levels the errors depend on.
    """

    parameters: Array = field(default_factory=lambda: np.zeros(0))
    feature: int = 0

    if_inestimable: ClassVar[str] = ""
    """What to say of a design that cannot estimate the parameters."""

    @property
    def options(self) -> dict[str, Any]:
        """Those of a `Scale` that has these errors."""
        return {}

    def levels(self, profiles: Array, has_none: bool) -> Array:
        """From tasks by products by features: tasks by alternatives, with any none option last."""
        return np.pad(profiles[..., self.feature], [(0, 0), (0, has_none)], constant_values=NONE)

    def felt(self, score: Array, level: Array, task: Array, rng: np.random.Generator) -> Array:
        """Scores with errors, of which the highest in each task is chosen."""
        return score + rng.gumbel(size=len(score))

    def chances(self, score: Array, level: Array) -> Array:
        """Each alternative's chance of being chosen from those along the last axis."""
        return chance_of_best(score, "gumbel_r")

    def dislike(
        self, score: Array, felt: Array, level: Array, task: Array, rng: np.random.Generator
    ) -> Array:
        """What is highest for the worst. The logit takes a second look, with new errors."""
        return self.felt(-score, level, task, rng)

    def best_and_worst(self, score: Array, level: Array) -> Array:
        """By task: the chance of each best, with each of the rest as the worst."""
        size = score.shape[1]
        rest = np.array([np.delete(np.arange(size), best) for best in range(size)])
        return self.chances(score, level)[..., None] * self.chances(-score[:, rest], level[:, rest])

    def answer_chances(self, score: Array, level: Array, is_dual: bool, has_worst: bool) -> Array:
        """From tasks by alternatives: tasks by the answers that they can get."""
        if is_dual:  # The best product is bought if it is also the best of all.
            bought = self.chances(score, level)[:, :-1]
            return np.hstack([bought, self.chances(score[:, :-1], level[:, :-1]) - bought])
        if has_worst and score.shape[1] > 2:
            return self.best_and_worst(score, level).reshape(len(score), -1)
        return self.chances(score, level)

    def slopes(
        self,
        score: Array,
        level: Array,
        coded: Array,
        is_dual: bool = False,
        has_worst: bool = False,
    ) -> tuple[Array, Array]:
        """`answer_chances`, and their slopes in the coefficients and then in the `parameters`.

        Args:
            coded: Tasks by alternatives by the coefficients of their scores.
        """
        task = (level, is_dual, has_worst)
        chances = self.answer_chances(score, *task)
        size = score.shape[1]
        moved = [self.answer_chances(score + step, *task) for step in _STEP * np.eye(size)]
        for step in _STEP * np.eye(len(self.parameters)):
            noise = replace(self, parameters=self.parameters + step)
            moved.append(noise.answer_chances(score, *task))
        slopes = (np.stack(moved, axis=2) - chances[..., None]) / _STEP
        return chances, np.dstack([slopes[..., :size] @ coded, slopes[..., size:]])


class NormalNoise(Noise):
    """Thurstone's Case V."""

    @property
    def options(self) -> dict[str, Any]:
        return {"link": "probit"}

    def sizes(self, level: Array) -> Array:
        """The errors' standard deviations."""
        return np.ones(level.shape)

    def felt(self, score: Array, level: Array, task: Array, rng: np.random.Generator) -> Array:
        return score + rng.normal(0, self.sizes(level))

    def chances(self, score: Array, level: Array) -> Array:
        return chance_of_best(score, "norm")

    def dislike(
        self, score: Array, felt: Array, level: Array, task: Array, rng: np.random.Generator
    ) -> Array:
        return -felt

    def best_and_worst(self, score: Array, level: Array) -> Array:
        are_two = ~np.eye(score.shape[1], dtype=bool)
        return chance_of_ends(score, self.sizes(level))[:, are_two]


class ItemNoise(NormalNoise):
    """Case III. The parameters are contrasts of the log dispersions of the items and any none."""

    if_inestimable = (
        "cannot estimate a dispersion for each item, as the pilot's model does. Set each item "
        "against more of the others."
    )

    @property
    def options(self) -> dict[str, Any]:
        return {"link": "probit", "dispersion": "item"}

    def sizes(self, level: Array) -> Array:
        return np.exp(zero_sum_basis(len(self.parameters) + 1) @ self.parameters)[level]

    def chances(self, score: Array, level: Array) -> Array:
        return chance_of_best_dispersed(score, self.sizes(level))


@dataclass(frozen=True, eq=False, kw_only=True)
class NestedNoise(Noise):
    """Nested logit. The parameters are the nests' coefficients.

    Attributes:
        nesting: As the option `nests`.
        nest: That of each level, and last of a none option.
    """

    nesting: Nesting
    nest: Array

    if_inestimable = (
        "cannot estimate the pilot's nests. Some tasks must show two products of a nest beside "
        "one from outside it, which a design with some overlap does."
    )

    @property
    def options(self) -> dict[str, Any]:
        return {"nests": self.nesting}

    def felt(self, score: Array, level: Array, task: Array, rng: np.random.Generator) -> Array:
        score = discounted(score, self.parameters, self.nest[level], task)
        return super().felt(score, level, task, rng)

    def chances(self, score: Array, level: Array) -> Array:
        task = np.arange(score.size) // score.shape[-1]
        nest = np.broadcast_to(self.nest[level], score.shape).ravel()
        as_logit = discounted(score.ravel(), self.parameters, nest, task)
        return super().chances(as_logit.reshape(score.shape), level)


def of_pilot(solution: Solution, layout: Layout) -> tuple[Worths, Noise]:
    """A pilot's worths and errors, with which first choices follow its shares."""
    problem = solution.problem
    response = problem.response
    problem.require("simulate")
    is_of_choices = response.is_likelihood and problem.data.compares
    if not is_of_choices or response.noise == "gumbel_l":
        raise DataError(
            "This pilot's model gives no chances for picks of the best, so none can be simulated "
            f"from it. {_AS_NUMBERS}"
        )
    worths = pilot_worths(solution, layout.space)
    if nests := nests_of(solution):
        return worths, _nested_noise(solution.heaviest, nests, layout)
    if not response.item_dispersion.is_estimated:
        return worths, NormalNoise() if response.link == "probit" else Noise()
    logs = _log_dispersions(solution.heaviest, layout)
    # A fit of just these items would give their dispersions a geometric mean of 1.
    return worths.times(np.exp(-logs.mean())), ItemNoise(logs @ zero_sum_basis(len(logs)))


def _log_dispersions(solution: Solution, layout: Layout) -> Array:
    """Of the design's items, and then of any none option. That is typical if the pilot had none."""
    if not layout.is_of_items:
        raise DataError(
            "The pilot has a dispersion for each of its own items, and none for the products of "
            f"this design. Fit it without {option('dispersion', 'item')}."
        )
    data = solution.problem.data
    items = layout.space.levels["item"]
    if layout.none:
        items = [*items, data.item_table.blank]
    item = positions(items, data.items)
    return np.where(item < 0, 0, np.log(solution.values["item_dispersion"]).mean(0)[item])


def _nested_noise(solution: Solution, nests: Nests, layout: Layout) -> Noise:
    space = layout.space
    name = "item" if layout.is_of_items else nests.feature
    if layout.has_worst or layout.is_pairs:
        raise DataError(
            "The pilot is a nested logit, which serves single choices, and not pairs or picks of "
            f"the worst. Fit it without {option('nests')}."
        )
    if name not in space.names:
        raise DataError(
            f"The pilot's nests go by {quoted(name)}, which this design lacks. Fit it with that "
            f"among its features, or without {option('nests')}."
        )
    levels = np.array(list(map(as_text, space.levels[name])))
    if layout.is_of_items:
        fitted = nests.of_item[positions(levels, solution.problem.data.items)]
    else:
        fitted = np.array([nests.of_level.get(level, ALONE) for level in levels])
    fewest_levels = 2 if len(space.names) == 1 else 1  # A nest needs two products.
    kept = [n for n in range(len(nests.labels)) if np.sum(fitted == n) >= fewest_levels]
    if not kept:
        return Noise()
    return NestedNoise(
        coefficients_of(solution.values).mean(0)[kept],
        space.names.index(name),
        nesting={name: [levels[fitted == n].tolist() for n in kept]},
        nest=np.append(positions(fitted, kept), ALONE),
    )

"""What a response process is: the step from scores to judgments."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from bayespref.arrays import Array, Values
from bayespref.assembly import Part
from bayespref.data.judgments import Judgments
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError
from bayespref.features.roster import Roster
from bayespref.parameters import Method, Shapes
from bayespref.populations import Population, draw_rows
from bayespref.responses.links import chance_of_best
from bayespref.responses.terms import Shown

Dims = dict[str, tuple[str, ...]]
Transform = Callable[[Array], Array]

_TYPICAL_DISPERSION_SPREAD = 0.3
_SAFE_SCORE = 100
_LEAST_ERROR = 0.002
"""Of scores that have unit size. Exact distances would otherwise send it to 0."""


class Options(Protocol):
    """What a response needs to know of the model."""

    @property
    def dispersion(self) -> str: ...
    @property
    def order_effect(self) -> bool: ...
    @property
    def thresholds(self) -> str | None: ...
    @property
    def default_thresholds(self) -> str: ...
    @property
    def has_fixed_size(self) -> bool: ...
    def has_unit_size(self, data: Judgments) -> bool: ...


class Response(ABC):
    """A response process, set up for the data of one fit.

    In every method `score` has a row per draw and a column per slot of `tasks`, and `values` has
    the response's parameters for the same draws.
    """

    level_matters = False
    """Whether adding a constant to one subject's scores changes the likelihood."""
    is_relative = True
    """Whether a judgment depends only on the differences between the scores that it shows."""
    separates_size_from_dispersion = False
    """Whether doubling one subject's scores differs from halving their dispersion."""
    is_likelihood = True
    is_composite = False
    thresholds = "common"
    notes: Sequence[str] = ()
    """What a reader of the fit should know about this response."""
    coefficients: Sequence[str] = ("common_dispersion", "dispersion_spread")
    own_parameters: ClassVar[dict[str, tuple[Transform, Transform]]] = {
        "dispersion": (np.log, np.exp)
    }
    """The values that may have one number per subject, with the way to a normal one and back."""

    def __init__(self, data: Judgments, link: str, options: Options, method: Method) -> None:
        self.link, self.method, self._n_subjects = link, method, len(data.subjects)
        n_own = len(data.subjects) if options.dispersion == "subject" else 0
        self.dispersion = Population("dispersion", (n_own, 1), method, _TYPICAL_DISPERSION_SPREAD)
        self._is_of_unit_size = options.has_unit_size(data)
        self.has_dispersion = options.dispersion != "common" or self._is_of_unit_size
        self._has_level = self._is_of_unit_size or (self.has_dispersion and options.has_fixed_size)
        if options.dispersion == "estimated" and not self._has_level:
            raise DataError(
                'dispersion="estimated" applies only where fixed coordinates set the size of the '
                "scores. Here it cannot be told apart from their size."
            )

    @property
    def by_subject(self) -> bool:
        return self.dispersion.shape[0] > 0

    @property
    def populations(self) -> list[Population]:
        return [self.dispersion]

    @property
    def shapes(self) -> Shapes:
        return self._dispersion_shapes | self.own_shapes

    @property
    def own_shapes(self) -> Shapes:
        return {}

    @property
    def _dispersion_shapes(self) -> Shapes:
        return self.dispersion.shapes | {"dispersion_level": (int(self._has_level),)}

    @property
    def n_params(self) -> int:
        return max(self.dispersion.shape[0] - 1, 0) + self._has_level

    @property
    def dims(self) -> Dims:
        return {"dispersion": ("subject",)}

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {}

    def start(self) -> Values:
        return {}

    def natural(self, raw: Values) -> Values:
        if not self.has_dispersion:
            return {}
        level = raw["dispersion_level"].sum(1)
        if self._is_of_unit_size:
            level = np.logaddexp(level, np.log(_LEAST_ERROR))
        if not self.dispersion.shape[0]:
            return {"common_dispersion": np.exp(level)}
        own = self.dispersion.rows(raw)[..., 0]
        log_typical = level - own.mean(1)
        values = {"dispersion": np.exp(own + log_typical[:, None])}
        if self.dispersion.is_learned:
            values["dispersion_median"] = np.exp(log_typical)
            values["dispersion_spread"] = self.dispersion.spread(raw)[:, 0]
        return values

    def extend(self, values: Values, subjects: Roster, rng: np.random.Generator) -> Values:
        """The entries of `values` that change when new subjects join."""
        if not (self.dispersion.shape[0] and len(subjects.new)):
            return {}
        subjects.refuse_new_unless(self.dispersion.is_learned)
        centre = np.log(values["dispersion_median"])[:, None]
        new = draw_rows(centre, values["dispersion_spread"], len(subjects.new), rng)
        return {"dispersion": np.hstack([values["dispersion"], np.exp(new[..., 0])])}

    def parts(self, tasks: Tasks, shown: Shown) -> list[Part]:
        """Its half of a Stan program. All parts but the last come before the score model's."""
        own = self.part(tasks, shown)
        options = {
            "is_probit": self.link == "probit",
            "is_relative": self.is_relative,
            "has_dispersion": self.has_dispersion,
        }
        parts = [self._dispersion_part()] if self.has_dispersion else []
        return [*parts, replace(own, options={**own.options, **options})]

    def _dispersion_part(self) -> Part:
        options = {
            "own_dispersion": self.dispersion.shape[0] > 0,
            "has_dispersion_level": self._has_level,
            "has_unit_size": self._is_of_unit_size,
        }
        data: dict[str, Any] = {
            f"dispersion_{name}": one[:, 0] for name, one in self.dispersion.stand_in.items()
        }
        data["typical_dispersion_spread"] = self.dispersion.typical_spread
        data["least_dispersion"] = _LEAST_ERROR
        return Part("responses/dispersion.stan", options, data)

    def zero(self, raw: Values, cell_subject: Array) -> Array | None:
        """By draw and cell, what a score is judged against. None if the response is relative."""
        return None

    def scaled(self, score: Array, values: Values, tasks: Tasks) -> Array:
        """Scores in units of each subject's dispersion."""
        if not self.has_dispersion:
            return score
        whose = tasks.subject[tasks.task] if self.dispersion.shape[0] else slice(None)
        return score / self._dispersions(values)[:, whose]

    def _dispersions(self, values: Values) -> Array:
        """Draws by subjects, or by just one if all have the same."""
        if self.dispersion.shape[0]:
            return values["dispersion"]
        return np.reshape(values.get("common_dispersion", 1.0), (-1, 1))

    def log_chance(self, values: Values, tasks: Tasks) -> Array:
        """The log probability of each answer if it had nothing to do with the items."""
        return self.log_likelihood(np.zeros((1, len(tasks.item))), values, tasks)[0]

    @property
    def noise(self) -> str:
        """The distribution, in scipy.stats, of the error in each score that is felt."""
        return "norm" if self.link == "probit" else "gumbel_r"

    def chance_of_best(self, u: Array) -> Array:
        """The chance that each alternative along the last axis comes out best of them all."""
        return chance_of_best(u, self.noise)

    def strains_tails(self, score: Array, values: Values, tasks: Tasks) -> bool:
        """Whether draws near these could overflow Stan's faster formulas."""
        is_huge = abs(self.scaled(score, values, tasks)).max() > _SAFE_SCORE
        least_likely = self.log_likelihood(score, values, tasks).min()
        return bool(is_huge or (self.link == "probit" and least_likely < -_SAFE_SCORE))

    def subject_columns(self, values: Values) -> Values:
        return {"dispersion": values["dispersion"]} if self.dispersion.shape[0] else {}

    def prepared(self, data: Judgments, tasks: Tasks) -> Tasks:
        """Some tasks of any `data`, with whatever only those data know written into them."""
        return tasks

    def answered(self, data: Judgments, tasks: Tasks) -> Tasks:
        """Prepared tasks of any `data`, with their answers as the fitted data would hold them."""
        return tasks

    def check_tasks(self, tasks: Tasks) -> None:  # noqa: B027
        """Raise if this response cannot describe these tasks."""

    @abstractmethod
    def part(self, tasks: Tasks, shown: Shown) -> Part:
        """Its file in stan_models/responses/, with the options and data for these tasks."""

    @abstractmethod
    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        """The log probability of each task's answer, without its count."""

    @abstractmethod
    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        """Named predictions for each slot."""

    @abstractmethod
    def simulate(
        self, score: Array, values: Values, tasks: Tasks, rng: np.random.Generator
    ) -> Tasks:
        """One new answer to each task, from the first draw."""

    @abstractmethod
    def split(
        self, score: Array, values: Values, tasks: Tasks, rng: np.random.Generator
    ) -> tuple[Tasks, Array]:
        """Each task's whole count, shared out among new answers; and the task of each of those."""

    def replicate(
        self, score: Array, values: Values, lots: Tasks, rng: np.random.Generator
    ) -> tuple[Tasks, Array]:
        """A new answer for every count of `Tasks.in_lots`, and the lot of each."""
        answers, is_large = self.simulate(score, values, lots, rng), lots.count > 1
        small, large = np.flatnonzero(~is_large), np.flatnonzero(is_large)
        if not len(large):
            return answers, small
        parts, lot = self.split(score[:, lots.slots_of(large)], values, lots.take(large), rng)
        return answers.take(small).followed_by(parts), np.r_[small, large[lot]]

    @abstractmethod
    def hits(self, score: Array, values: Values, tasks: Tasks) -> tuple[Array, Array]:
        """By task and for the first draw: the decisions predicted correctly, and all decisions."""

    @abstractmethod
    def predicted_hits(self, predictions: Values, tasks: Tasks) -> tuple[Array, Array]:
        """The same from what `predict` gives, or from an average of such."""

    def own_cases(self, values: Values, n_answers: float) -> Iterator[tuple[float, Values]]:
        """A rule for summing over a stranger's own parameters: log weights, and values to take.

        Its grid spans the fitted subjects' spread, and is finer where more answers narrow it down.
        """
        own = [name for name in self.own_parameters if name in values]
        step = min(0.7, 2 / np.sqrt(max(n_answers, 1))) * len(own) or 1
        half = np.arange(step, 4, step)
        for nodes in product(np.r_[-half[::-1], 0, half], repeat=len(own)):
            case = {}
            for name, node in zip(own, nodes, strict=True):
                forth, back = self.own_parameters[name]
                fitted = forth(values[name][:, : self._n_subjects])
                moved = back(fitted.mean(1) + node * fitted.std(1))
                case[name] = np.broadcast_to(moved[:, None], values[name].shape)
            yield (
                float(np.sum(np.log(step / np.sqrt(2 * np.pi)) - np.square(nodes) / 2)),
                values | case,
            )


def draw_category(probability: Array, rng: np.random.Generator) -> Array:
    """One category for each row of probabilities."""
    passed = probability.cumsum(1)[:, :-1] < rng.random((len(probability), 1))
    return passed.sum(1)


def split_counts(
    count: Array, probability: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """A multinomial draw for each row. Returns the row, category and count of those not empty."""
    # The last category takes what rounding leaves over, so it must be one that is possible.
    order = np.argsort(probability, axis=1)
    chance = np.take_along_axis(probability / probability.sum(1, keepdims=True), order, axis=1)
    drawn = rng.multinomial(count.astype(np.int64), chance)
    row, position = np.nonzero(drawn)
    return row, order[row, position], drawn[row, position].astype(float)


def modal_hits(probability: Array, observed: Array) -> tuple[Array, Array]:
    """Whether each row's likeliest category was observed, shared out if several are likeliest."""
    likeliest = probability >= probability.max(1, keepdims=True) - 1e-12
    return likeliest[np.arange(len(observed)), observed] / likeliest.sum(1), np.ones(len(observed))

"""The problem of a Stan program that the user ran, and perhaps edited.

Each class here overrides what differs from its base, so that the rest of the package calls the
methods of `Problem` and need not know which it has.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, batches, n_draws
from bayespref.core.parameters import Dims, Method
from bayespref.data import Judgments
from bayespref.data.tasks import Tasks
from bayespref.errors import listing
from bayespref.models.base import Model
from bayespref.models.populations import LearnedSpread
from bayespref.models.problem import LOG_LIK, Problem, Use, entry_names
from bayespref.models.scoring import Scoring
from bayespref.models.simulated_answers import answers_of_draw, what_to_add


@dataclass(frozen=True, eq=False)
class Edit:
    """How a program differs from the built-in one. A saved fit holds these fields by name.

    Attributes:
        code: The program. It is only ever kept as text, and is not run when a fit is loaded.
        data: Whatever the user added to the program's data.
        shapes: Of the variables that the user added.
        axes: For each axis of those: "item" or "subject" if it was declared so, and otherwise "".
        listed: Those of them that belong in a table: of the subjects, or else of the coefficients.
        n_params: How many more free parameters it has than the built-in program.
        is_changed: False only if it is known to be the built-in program.
        has_own_likelihood: Whether its `log_lik` differs from the built-in one.
        redefined: Built-in variables that do not follow from the others in the built-in way.
        hides_likelihood: Whether the model block treats the answers otherwise, but `log_lik` not.
        has_simulated_answers: Whether it simulated answers, which the fit's values then hold.
        unread_answers: If it has such a variable that could not be read, why.
    """

    code: str
    data: Mapping[str, Any] = field(default_factory=dict)
    shapes: Mapping[str, Sequence[int]] = field(default_factory=dict)
    axes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    listed: Sequence[str] = ()
    n_params: int = 0
    is_changed: bool = True
    has_own_likelihood: bool = False
    redefined: Sequence[str] = ()
    hides_likelihood: bool = False
    has_simulated_answers: bool = False
    unread_answers: str = ""

    def problem(
        self, model: Model, data: Judgments, method: Method, item_spread: LearnedSpread | None
    ) -> Problem:
        """The kind of problem that this edit makes of a built-in one."""
        if self.has_own_likelihood:
            return EditedLikelihood(self, model, data, method, item_spread)
        if self.hides_likelihood:
            return HiddenLikelihood(self, model, data, method, item_spread)
        if self.is_changed:
            return EditedProgram(self, model, data, method, item_spread)
        return ExportedProgram(self, model, data, method, item_spread)


class ExportedProgram(Problem):
    """A program that was run from its text. It keeps that, and any variables that it adds."""

    def __init__(
        self,
        edit: Edit,
        model: Model,
        data: Judgments,
        method: Method,
        item_spread: LearnedSpread | None,
    ) -> None:
        super().__init__(model, data, method, item_spread)
        self.edit = edit
        self.code = edit.code
        self.added_variables = list(edit.shapes)
        self.has_simulated_answers = edit.has_simulated_answers
        self.n_params += edit.n_params
        self.warnings = _warnings(edit)

    @property
    def refusals(self) -> Mapping[Use, str]:
        refusals: dict[Use, str] = {
            **super().refusals,
            "nested_test": "Nothing is known of how this program relates to another.",
        }
        if self.edit.redefined:
            refusals["findings"] = f"This program changed what {listing(self.edit.redefined)} mean."
        return refusals

    @property
    def description(self) -> dict[str, Any]:
        return super().description | {"edit": asdict(self.edit)}

    @property
    def coefficients(self) -> list[str]:
        shared = [name for name in self.edit.listed if not self.is_by_subject(name)]
        return [*super().coefficients, *shared]

    def added_subject_columns(self, values: Values) -> Values:
        columns: Values = {}
        for name in filter(self.is_by_subject, self.edit.listed):
            axis = self.dims[name].index("subject")
            by_subject = np.moveaxis(values[name], 1 + axis, 1)
            entries = by_subject.reshape(*by_subject.shape[:2], -1)
            labels = entry_names(self, name, without="subject")
            columns |= dict(zip(labels, np.moveaxis(entries, 2, 0), strict=True))
        return columns

    @cached_property
    def dims(self) -> Dims:
        added = {name: self._added_dims(name) for name in self.edit.shapes}
        return super().dims | {LOG_LIK: ("task",)} | added

    def _added_dims(self, name: str) -> tuple[str, ...]:
        declared = self.edit.axes.get(name) or [""] * len(self.edit.shapes[name])
        dims: list[str] = []
        for n, axis in enumerate(declared):
            options = [axis, f"other_{axis}"] if axis else []
            dims.append(next((dim for dim in options if dim not in dims), f"{name}_dim_{n}"))
        return tuple(dims)

    @cached_property
    def coords(self) -> dict[str, pd.Index]:
        added = {
            f"{name}_dim_{n}": pd.RangeIndex(1, size + 1)  # From 1, as in Stan.
            for name, shape in self.edit.shapes.items()
            for n, size in enumerate(shape)
        }
        added |= {"other_item": self.data.items, "other_subject": self.data.subjects}
        return super().coords | added | {"task": pd.RangeIndex(len(self.data.tasks))}

    def replicates(
        self, scoring: Scoring, rng: np.random.Generator
    ) -> Iterator[tuple[Tasks, Array]]:
        if not self.has_simulated_answers:
            return super().replicates(scoring, rng)
        lot = np.arange(len(scoring.tasks))
        return (
            (answers_of_draw(scoring.tasks, scoring.values, n), lot)
            for n in range(n_draws(scoring.values))
        )


class EditedProgram(ExportedProgram):
    """Its priors may be others, so nothing may refit it or differentiate the built-in density."""

    notes: Sequence[str] = (
        "This fit is from a Stan program that may have been edited. Its log_lik is the "
        "built-in one. New subjects and items are drawn from the built-in populations.",
    )

    @property
    def refusals(self) -> Mapping[Use, str]:
        return {
            **super().refusals,
            "curvature": "This edited program is too large for standard errors. Sample it instead.",
            "sandwich": (
                "Sandwich errors need the built-in likelihood and prior, which were edited."
            ),
            "priors": "This fit is from an edited program, so its priors are in that code.",
            "with_prior": "This fit is from an edited program, whose priors may be others.",
            "folds": (
                "folds would refit the built-in likelihood and priors, and not this edited "
                "program's."
            ),
        }


class OtherLikelihood(EditedProgram):
    """Its likelihood is not the built-in one, so nothing may be simulated from that."""

    prediction_warnings = (
        "These are the chances that the scores give under the built-in likelihood, without "
        "the edited program's changes to it.",
    )

    @cached_property
    def refusals(self) -> Mapping[Use, str]:
        reason = "needs the built-in likelihood, which this program changed."
        refusals: dict[Use, str] = {
            **super().refusals,
            "evaluate": f"evaluate {reason}",
            "g_squared": f"g_squared {reason}",
            "hit_rate": f"The hit rate {reason}",
            "rescoring": f"This {reason}",
            "shares": f"A share of choices {reason}",
            "simulate": f"Simulating a study {reason}",
        }
        if not self.has_simulated_answers:
            remedy = self.edit.unread_answers or what_to_add(self)
            refusals["check"] = (
                f"This program changed the likelihood, so only it can simulate answers. {remedy}"
            )
        return refusals


class HiddenLikelihood(OtherLikelihood):
    """Its model block has another likelihood than its `log_lik`, so that is not known at all."""

    notes = ("This fit is from an edited Stan program whose log_lik may not be its likelihood.",)

    @cached_property
    def refusals(self) -> Mapping[Use, str]:
        reason = "This program's log_lik may not be its likelihood. Make the change in log_lik."
        return {**super().refusals, "compare": reason}


class EditedLikelihood(OtherLikelihood):
    """Its likelihood is known only as the `log_lik` that the program gave for each fitted task."""

    notes = (
        "This fit is from an edited Stan program with a likelihood of its own. Its tables "
        "and findings read the parameters as the built-in model would.",
    )

    def loglik(self, values: Values) -> Array:
        weights = 1 if self.survey_weights is None else self.survey_weights
        return values[LOG_LIK] @ (self.data.tasks.count * weights)

    def pointwise(self, values: Values, origin: Array) -> Array:
        return values[LOG_LIK][:, origin]

    def pointwise_in_batches(
        self, values: Values, tasks: Tasks, origin: Array
    ) -> tuple[Iterator[tuple[Array, Array]], Array]:
        """No two tasks are taken as alike, since the program may tell them apart."""
        parts = (
            (self.pointwise(values, origin[batch]), tasks.count[batch])
            for batch in batches(len(tasks), n_draws(values))
        )
        return parts, np.arange(len(tasks))


def _warnings(edit: Edit) -> list[str]:
    warnings = []
    if edit.redefined:
        warnings.append(
            f"This program changed how {listing(edit.redefined)} and the model's other parameters "
            "follow from each other. Tables and predictions still read them the built-in way, so "
            "they may be wrong. Rely on comparisons and on variables of your own."
        )
    if edit.hides_likelihood:
        warnings.append(
            "The model block treats the answers otherwise than the built-in one, yet log_lik is "
            "unchanged. If the likelihood has changed, put that into log_lik: until then, the fit "
            "cannot be compared, and nothing is simulated from the built-in likelihood."
        )
    if edit.unread_answers:
        warnings.append(edit.unread_answers)
    return warnings

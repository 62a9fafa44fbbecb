"""The problem of a Stan program that the user ran, and perhaps edited.

Each class here overrides what differs from the one before it, so that the rest of the package calls
the methods of `Problem` and need not know which it has.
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
from bayespref.models.problem import LOG_LIK, Problem, Use


@dataclass(frozen=True, eq=False)
class Edit:
    """How a program differs from the built-in one. A saved fit holds these fields by name.

    Attributes:
        code: The program. It is only ever kept as text, and is not run when a fit is loaded.
        data: Whatever the user added to the program's data.
        shapes: Of the variables that the user added.
        listed: Those of them that belong in the table of coefficients.
        n_params: How many more free parameters it has than the built-in program.
        is_changed: False only if it is known to be the built-in program.
        has_own_likelihood: Whether its `log_lik` differs from the built-in one.
        redefined: Built-in variables that do not follow from the others in the built-in way.
        hides_likelihood: Whether the model block treats the answers otherwise, but `log_lik` not.
    """

    code: str
    data: Mapping[str, Any] = field(default_factory=dict)
    shapes: Mapping[str, Sequence[int]] = field(default_factory=dict)
    listed: Sequence[str] = ()
    n_params: int = 0
    is_changed: bool = True
    has_own_likelihood: bool = False
    redefined: Sequence[str] = ()
    hides_likelihood: bool = False

    def problem(
        self, model: Model, data: Judgments, method: Method, item_spread: LearnedSpread | None
    ) -> Problem:
        """The kind of problem that this edit makes of a built-in one."""
        if self.has_own_likelihood:
            return EditedLikelihood(self, model, data, method, item_spread)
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
        self.n_params += edit.n_params
        self.warnings = _warnings(edit)

    @property
    def refusals(self) -> Mapping[Use, str]:
        refusals: dict[Use, str] = {
            "nested_test": "Nothing is known of how this program relates to another."
        }
        if self.edit.redefined:
            refusals["findings"] = f"This program changed what {listing(self.edit.redefined)} mean."
        return refusals

    @property
    def description(self) -> dict[str, Any]:
        return super().description | {"edit": asdict(self.edit)}

    @property
    def coefficients(self) -> list[str]:
        return [*super().coefficients, *self.edit.listed]

    @cached_property
    def dims(self) -> Dims:
        added = {
            name: tuple(f"{name}_dim_{n}" for n in range(len(shape)))
            for name, shape in self.edit.shapes.items()
        }
        return super().dims | {LOG_LIK: ("task",)} | added

    @cached_property
    def coords(self) -> dict[str, pd.Index]:
        added = {
            f"{name}_dim_{n}": pd.RangeIndex(1, size + 1)  # From 1, as in Stan.
            for name, shape in self.edit.shapes.items()
            for n, size in enumerate(shape)
        }
        return super().coords | added | {"task": pd.RangeIndex(len(self.data.tasks))}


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


class EditedLikelihood(EditedProgram):
    """Its likelihood is known only as the `log_lik` that the program gave for each fitted task."""

    notes = (
        "This fit is from an edited Stan program with a likelihood of its own. Its tables "
        "and findings read the parameters as the built-in model would.",
    )
    prediction_warnings = (
        "These are the chances that the scores give under the built-in likelihood, without "
        "the edited program's changes to it.",
    )

    @property
    def refusals(self) -> Mapping[Use, str]:
        reason = "needs the built-in likelihood, which this program changed."
        return {
            **super().refusals,
            "check": f"check {reason}",
            "evaluate": f"evaluate {reason}",
            "g_squared": f"g_squared {reason}",
            "hit_rate": f"The hit rate {reason}",
            "rescoring": f"This {reason}",
            "shares": f"A share of choices {reason}",
            "simulate": f"simulate {reason}",
        }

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
            "unchanged. If the likelihood has changed, put that into log_lik: until then, "
            "comparisons, checks and predictions are wrong."
        )
    return warnings

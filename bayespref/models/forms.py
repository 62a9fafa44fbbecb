"""The two forms of a problem's Stan program, and the way between their variables and its points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayespref.core.arrays import Array, Values, n_draws, sum_by
from bayespref.core.assembly import Assembled
from bayespref.core.parameters import pack, unpack
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.errors import DataError
from bayespref.models.populations import Tuning
from bayespref.models.problem import Problem
from bayespref.models.programs import plain_program_of, program_of

_SLIGHT = 0.01
"""CmdStan's files may have only six digits."""


@dataclass(frozen=True, eq=False)
class Form:
    """Points are in the coordinates of its `tuning`, whichever form it is."""

    problem: Problem
    is_plain: bool
    tuning: Tuning | None = None

    @cached_property
    def program(self) -> Assembled:
        if self.is_plain:
            return plain_program_of(self.problem)
        return program_of(self.problem, tuning=self.tuning, with_outputs=True)

    def parameters(self, point: Array) -> Values:
        """The values of the program's parameters at one point, in the shapes that it declares."""
        variables = unpack(point[None], self.problem.shapes)
        if self.is_plain:
            raw = self.problem.centred(variables, self.tuning)
            variables = raw | {
                name: one for step in self._steps for name, one in step.to_plain(raw).items()
            }
        return {
            one.name: variables[one.name].reshape(one.shape(variables[one.name].shape[1:]))
            for one in self.program.parameters
        }

    def points(self, outputs: Values) -> Array:
        """From draws of the program's variables."""
        problem = self.problem
        n = n_draws(outputs)
        declared = self.parameters(problem.point({}) + 0.1)
        raw = unpack(np.zeros((n, problem.size)), problem.shapes)
        try:
            for name, one in declared.items():
                if name in outputs and outputs[name].shape[1:] != one.shape:
                    raise DataError(
                        f"In these draws {name} has the shape {outputs[name].shape[1:]}, but for "
                        f"this model and these data it has {one.shape}. Give a new parameter a "
                        "new name."
                    )
                if name in raw and one.size == raw[name][0].size:
                    raw[name] = outputs[name].reshape(raw[name].shape)
            with np.errstate(all="ignore"):  # The caller looks for what is not finite.
                for step in self._steps if self.is_plain else ():
                    found = step.to_raw(outputs, raw)
                    raw |= {name: one.reshape(raw[name].shape) for name, one in found.items()}
        except KeyError as error:
            raise DataError(
                f"The draws have no {error}, which is needed to read them as this model's. Keep it "
                "as a parameter, a transformed parameter or a generated quantity."
            ) from None
        if not all(np.isfinite(one).all() for one in raw.values()):
            raise DataError("Some draws are not finite, or lie outside the model's own limits.")
        return self.retuned(raw) if self.is_plain else pack(raw, problem.shapes, n)

    def redefined(self, outputs: Values, points: Array) -> list[str]:
        """The variables of some draws that the built-in program would not have at these points."""
        problem = self.problem
        drawn = [self.parameters(one) for one in points]
        expected = {name: np.array([one[name] for one in drawn]) for name in drawn[0]}
        expected["score"] = problem.cell_scores(problem.centred_points(points, self.tuning))
        subject = np.tile(problem.cells.subject, problem.mixture.n_components)
        subject += np.arange(len(subject)) // len(problem.cells) * (subject.max() + 1)
        found = []
        for name, one in expected.items():
            if name in outputs and outputs[name].shape == one.shape and one.size:
                gap = outputs[name] - one
                if name == "score":  # The forms may count a subject's scores from another level.
                    gap -= (sum_by(subject, gap, subject.max() + 1) / np.bincount(subject).clip(1))[
                        :, subject
                    ]
                found += [name] * bool(np.median(abs(gap).reshape(len(gap), -1).max(1)) > _SLIGHT)
        return found

    @property
    def answer_names(self) -> set[str]:
        """The data and variables through which the program sees the answers."""
        problem = self.problem
        others = [problem.structure.part(), *problem.response.parameters.parts()]
        shared = {name for part in others for name in part.data} | {"cell_subject", "last_cell"}
        own = {
            name for name in self.program.data if name not in shared and not name.startswith("n_")
        }
        sites = tuple(f"{one.name}_" for one in problem.learned_populations)
        return {name for name in own if not name.startswith(sites)} | {
            "log_lik",
            "log_lik_by_subject",
        }

    def retuned(self, centred: Values) -> Array:
        """The points of centred raw parameters."""
        return self.problem.non_centred_points(centred, self.tuning)

    @property
    def _steps(self) -> list[Reparameterisation]:
        return [*self.problem.response.parameters.plain_form, *self.problem.structure.plain_form]

"""How a response meets subjects who may belong to any of several segments."""

from collections.abc import Callable

import numpy as np

from bayespref.core.arrays import Array, Values, n_draws, run_ends
from bayespref.core.assembly import Part
from bayespref.core.parameters import Shapes
from bayespref.data.features.roster import Roster
from bayespref.data.tasks import Tasks
from bayespref.models.responses import Response


class Mixture:
    """With no segments, as here, it is the response alone. See models/segments/ for the other kind.

    Where there are segments, every array of scores has a further, leading axis over them.
    """

    n_components = 1
    """How many times a program scores each cell."""
    couples_tasks = False
    """Whether a subject's answers go together even once the parameters are known."""

    def __init__(self, response: Response) -> None:
        self.response = response
        self.shapes: Shapes = {}
        """Its parameters, which are among the structure's."""

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        """Of each task's answer, given all that the fit knows of its subject."""
        return self.response.log_likelihood(score, values, tasks)

    def left_out(self, score: Array, values: Values, tasks: Tasks) -> Array:
        """The same for fitted tasks, given only the parameters and the subject's other answers."""
        return self.response.log_likelihood(score, values, tasks)

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        return self.response.predict(score, values, tasks)

    def hits(self, score: Array, values: Values, tasks: Tasks) -> tuple[Array, Array]:
        return self.response.hits(score, values, tasks)

    def chances(self, values: Values, subject: Array) -> Array:
        """Segments by draws by these subjects of the roster."""
        return np.broadcast_to(1.0, (1, n_draws(values), len(subject)))

    def restored(self, values: Values) -> Values:
        """Values that were moved in straight lines, made to agree with each other again."""
        return values

    def blended(self, by_segment: Array, values: Values, subject: Array) -> Array:
        """An array whose axis after the draws runs over these subjects, without its segments."""
        return by_segment

    def assigned(self, values: Values, rng: np.random.Generator) -> Values:
        """The entries that put each subject in one segment, in each draw."""
        return {}

    def narrowed(self, score: Array, values: Values, tasks: Tasks) -> Array:
        """Each slot's score in its subject's segment, if they were `assigned` one."""
        return score

    def completed(self, values: Values, prior_only: bool = False) -> Values:
        """With whatever is too costly to work out again each time that a fit is used."""
        return values

    def extend(self, values: Values, subjects: Roster) -> Values:
        """The entries that these subjects need."""
        return {}

    def warnings(self, values: Values) -> list[str]:
        return []

    def stan_judgments(self, tasks: Tasks, cell: Array, n_cells: int) -> tuple[Tasks, Array]:
        """From the data's tasks and their slots' cells: those whose likelihood a program gives."""
        return tasks, cell

    def stan_ending(self, tasks: Tasks) -> Part:
        """What follows the response in a program that gives the likelihood of each of `tasks`."""
        data = {
            "judgment_count": tasks.count,
            "n_judges": len(tasks.subjects),
            "by_judge": np.argsort(tasks.subject, kind="stable") + 1,
            "last_by_judge": run_ends(tasks.subject),
        }
        return Part("joints/by_subject.stan", data=data)

    def plain_ending(self, tasks: Tasks, cell: Array, n_cells: int) -> tuple[Tasks, Array, Part]:
        """Both of those, for a plain program."""
        options = {"has_counts": bool((tasks.count != 1).any())}
        return tasks, cell, Part("joints/plain.stan", options, {"count": tasks.count})

    def pointwise(self, scoring: Callable[[], Array], values: Values) -> tuple[str, Array]:
        """The output that has a program's likelihood, and its draws. `scoring` gives the tasks'."""
        return "log_lik", scoring()

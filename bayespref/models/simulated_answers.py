"""The answers that a user's Stan program simulates in its generated quantities.

The program codes them like the data that hold the real ones, which each response declares as its
`plain_answers`. A fit keeps them as fields of `Tasks`, for the fitted tasks `one_by_one`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError
from bayespref.models.problem import SIMULATED, Problem
from bayespref.models.responses.plain_answers import PlainAnswers


def _plain_answers(problem: Problem, tasks: Tasks, origin: Array) -> PlainAnswers:
    """Of tasks that are those of the data at `origin`."""
    return problem.response.plain_answers(tasks, problem.cells_shown(origin))


def _of_program(problem: Problem) -> PlainAnswers:
    tasks = problem.data.tasks
    return _plain_answers(problem, tasks, np.arange(len(tasks)))


def _n_repeats(tasks: Tasks) -> int:
    """The most judgments that any task stands for."""
    return int(np.ceil(tasks.count.max() * (1 - 1e-12)))


def simulated_name(problem: Problem) -> str:
    """The variable that would hold them. Empty if no program can simulate these answers."""
    try:
        return _of_program(problem).simulated_name
    except DataError:
        return ""


def what_to_add(problem: Problem) -> str:
    """Sentences on the variable that a program needs, or on why none can serve."""
    try:
        answers = _of_program(problem)
    except DataError as error:
        return str(error)
    kind = answers.kind
    repeats = ""
    if (n_repeats := _n_repeats(problem.data.tasks)) > 1:
        if kind.startswith("array["):
            kind = kind.replace("array[", f"array[{n_repeats}, ")
        else:
            kind = f"array[{n_repeats}] {kind}"
        repeats = (
            f" Do that {n_repeats} times over, since a judgment with a count of n needs n answers."
        )
    return (
        f'In the generated quantities of the plain program, declare "{kind} '
        f'{answers.simulated_name};", and fill it with {answers.coding}.{repeats}'
    )


def read_answers(problem: Problem, draws: Array) -> Values:
    """The values that keep these draws of the program's variable.

    Raises:
        DataError: If they are no answers to the fitted tasks. It says what the program needs.
    """
    try:
        return _read(problem, draws)
    except DataError as error:
        fault = f"{simulated_name(problem)} was not taken for simulated answers, as {error}."
        raise DataError(f"{fault} {what_to_add(problem)}") from None


def _read(problem: Problem, draws: Array) -> Values:
    fitted = problem.data.tasks
    entry_task = _of_program(problem).task
    by_repeat = draws[:, None] if draws.ndim == 2 else draws
    if by_repeat.ndim != 3 or by_repeat.shape[2] != len(entry_task):
        raise DataError(f"it has the shape {draws.shape[1:]}")
    if by_repeat.shape[1] < _n_repeats(fitted):
        raise DataError("it has fewer answers than the judgments' counts")

    tasks, origin = fitted.one_by_one()
    answers = _plain_answers(problem, tasks, origin)
    # A repeat's first entry is its task's first in the program, and so on.
    task = answers.task
    within_task = pd.Series(task).groupby(task).cumcount().to_numpy()
    by_task = np.argsort(entry_task, kind="stable")
    entry = by_task[np.searchsorted(entry_task[by_task], origin[task]) + within_task]
    repeat = task - np.searchsorted(origin, origin[task])
    kinds = {"place": np.int16, "pick": np.int8, "value": float}
    fields = {
        name: np.empty((len(draws), len(tasks.item)), kind)
        for name, kind in kinds.items()
        if getattr(tasks, name) is not None
    }
    for n, draw in enumerate(by_repeat):
        answered = answers.read(draw[repeat, entry])
        for name, array in fields.items():
            array[n] = getattr(answered, name)
    return {SIMULATED[name]: array for name, array in fields.items()}


def answers_of_draw(tasks: Tasks, values: Values, n: int) -> Tasks:
    """The fitted tasks `one_by_one`, with the answers that these values keep for one draw."""
    place = values[SIMULATED["place"]][n].astype(np.int64)
    value = None if tasks.value is None else values[SIMULATED["value"]][n]
    return replace(tasks, place=place, pick=values[SIMULATED["pick"]][n], value=value)

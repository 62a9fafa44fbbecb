"""ArviZ's groups besides the draws: the log likelihood, the prior, and simulated answers.

They can take far longer than the draws do, so each variable is computed when it is first read.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from math import prod
from typing import Any

import numpy as np

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, group_rows, n_draws
from bayespref.data import Judgments, Rankings, Similarities
from bayespref.data.tasks import AS_BEST, NOBODY, Tasks
from bayespref.models.problem import Problem
from bayespref.models.solution import Solution
from bayespref.results.arviz_bridge import LEADING
from bayespref.results.prior_draws import N_CHAINS, N_DRAWS, prior_of

MOST_NUMBERS = 10**8
"""In a variable that nobody asked for. Saving or loading the whole container computes them all."""
_COPIES = 4
"""Of such a variable, while ArviZ works on it."""
_MOST_RANKED_ITEMS = 30
"""That get a variable each. ArviZ draws a panel for every variable, and at most 40."""


@dataclass(frozen=True)
class Requests:
    """What the user asked of `idata`.

    Attributes:
        wants_predictions: Whether they are wanted at any size.
        seed: For the simulated answers.
        prior: Its draws, if they were given or sampled already.
    """

    wants_predictions: bool = False
    seed: int = 0
    prior: Solution | None = None


@dataclass(frozen=True)
class _Draws:
    """Values that may be yet to be drawn, and their numbers of chains and of draws in each."""

    values: Callable[[], Values]
    shape: tuple[int, ...]

    @property
    def coords(self) -> dict[str, Array]:
        return dict(zip(LEADING, map(np.arange, self.shape), strict=True))


def require_room(n_numbers: float) -> None:
    limits.require_memory(
        _COPIES * n_numbers,
        "A prediction of every judgment from every draw",
        "Use bayespref.check and bayespref.compare, which work in batches",
    )


def deferred_groups(solution: Solution, posterior: Any, requests: Requests) -> dict[str, Any]:
    """The Datasets that this fit can have, given the Dataset of its `posterior`."""
    problem = solution.problem
    draws = _Draws(lambda: solution.values, np.shape(np.asarray(solution.statistics))[:2])
    most_per_draw = MOST_NUMBERS / max(n_draws(solution.values), N_CHAINS * N_DRAWS)
    groups = {}
    prior = None
    if solution.is_prior and not requests.prior:
        prior = draws
    elif problem.allows("with_prior"):
        n_numbers = sum(value[0].size for value in solution.values.values())
        if requests.prior or n_numbers <= most_per_draw:
            prior = _prior_draws(solution, requests.prior)
    if prior:
        groups["prior"] = _prior_group(solution, posterior, prior)

    if requests.wants_predictions:
        most_per_draw = np.inf
    n_judgments = np.ceil(problem.data.tasks.count).sum()
    if n_judgments > most_per_draw or not problem.response.is_likelihood:
        return groups
    answers = _Answers(problem, requests.seed, most_per_draw)
    groups["observed_data"] = answers.observed()
    if problem.allows("compare") and not solution.is_prior:
        groups["log_likelihood"] = answers.log_likelihood(draws)
    if problem.allows("check"):
        groups["posterior_predictive"] = answers.simulated(draws)
    if prior:
        groups["prior_predictive"] = answers.simulated(prior)
    return groups


def _prior_draws(solution: Solution, given: Solution | None) -> _Draws:
    """With any map turned to match the posterior's."""

    @cache
    def values() -> Values:
        prior = given or prior_of(solution)
        mean = {name: value.mean(0, keepdims=True) for name, value in solution.shown.values.items()}
        return solution.problem.structure.align(prior.values, mean)

    shape = np.shape(np.asarray(given.statistics))[:2] if given else (N_CHAINS, N_DRAWS)
    return _Draws(values, shape)


def _prior_group(solution: Solution, posterior: Any, prior: _Draws) -> Any:
    import xarray as xr

    from bayespref.results.deferred import deferred

    def draws_of(name: str) -> Array:
        return prior.values()[name]

    variables = {
        name: (like.dims, deferred(partial(draws_of, name), prior.shape + like.shape[2:], float))
        for name, like in posterior.data_vars.items()
    }
    return xr.Dataset(variables, {**posterior.coords, **prior.coords}, posterior.attrs)


class _Answers:
    """The Datasets that have an entry for each judgment.

    Args:
        most_per_draw: The most numbers that a variable may have in each draw.
    """

    def __init__(self, problem: Problem, seed: int, most_per_draw: float) -> None:
        self._problem = problem
        self._seed = seed
        data = problem.data
        tasks, self._origin = data.tasks.one_by_one()
        self._tasks = tasks
        self._coords = {
            "judgment": np.arange(len(tasks)),
            "subject": ("judgment", np.array(tasks.subjects.tolist())[tasks.subject]),
            "items": ("judgment", _items_shown(data.tasks)[self._origin]),
        }
        if tasks.time is not None:
            times = tasks.clock.labels_at(tasks.time)
            self._coords["time"] = ("judgment", np.asarray(times))
        self._answer_codes = _coding(data, tasks)
        self._names = ["answer"]
        ranks_all = isinstance(data, Rankings) and tasks.common_size == len(data.items)
        if ranks_all and len(data.items) <= _MOST_RANKED_ITEMS and len(tasks.item) <= most_per_draw:
            # NetCDF would take a slash for a path.
            self._names += [
                f"rank of {item}".replace("/", "\N{DIVISION SLASH}") for item in data.items
            ]

    def _coded(self, answers: Tasks) -> Array:
        """Variables by judgments."""
        codes = self._answer_codes(answers)[None]
        return np.vstack([codes, _ranks(answers)]) if len(self._names) > 1 else codes

    @cached_property
    def _observed(self) -> Array:
        """ArviZ tells discrete answers by their type. Only a tie in a pair is not whole."""
        observed = self._coded(self._tasks)
        data = self._problem.data
        is_continuous = data.is_measured or data.options.get("probabilities")
        return observed.astype(float if is_continuous or (observed % 1).any() else int)

    def observed(self) -> Any:
        return self._dataset(dict(zip(self._names, self._observed, strict=True)), None)

    def log_likelihood(self, draws: _Draws) -> Any:
        from bayespref.results.deferred import deferred

        def compute() -> Array:
            require_room(len(self._tasks) * prod(draws.shape))
            return self._problem.pointwise(draws.values(), self._origin) * self._tasks.count

        shape = (*draws.shape, len(self._tasks))
        return self._dataset({"answer": deferred(compute, shape, float)}, draws)

    def simulated(self, draws: _Draws) -> Any:
        from bayespref.results.deferred import deferred

        every_variable = cache(partial(self._simulate, draws))

        def variable(n: int) -> Array:
            return every_variable()[n]

        shape = (*draws.shape, len(self._tasks))
        arrays = {
            name: deferred(partial(variable, n), shape, self._observed.dtype)
            for n, name in enumerate(self._names)
        }
        return self._dataset(arrays, draws)

    def _simulate(self, draws: _Draws) -> Array:
        """Variables by draws by judgments."""
        shape = (len(self._names), prod(draws.shape), len(self._tasks))
        require_room(prod(shape))
        rng = np.random.default_rng(self._seed)
        scoring = self._problem.scoring(draws.values(), self._tasks, rng).assigned(rng)
        simulated = np.empty(shape, self._observed.dtype)
        for n, (answers, _) in enumerate(self._problem.replicates(scoring, rng)):
            simulated[:, n] = self._coded(answers)
        return simulated

    def _dataset(self, arrays: dict[str, Any], draws: _Draws | None) -> Any:
        import xarray as xr

        dims = (*LEADING, "judgment") if draws else ("judgment",)
        coords = {**self._coords, **(draws.coords if draws else {})}
        return xr.Dataset({name: (dims, array) for name, array in arrays.items()}, coords)


def _coding(data: Judgments, tasks: Tasks) -> Callable[[Tasks], Array]:
    """From answers to these tasks, a number for each.

    A ranking's is the number of the item, or pair of items, that was picked first; or the lowest,
    if several tie. A position in the task would depend on how that was listed.
    """
    if not isinstance(data, Rankings | Similarities):
        return data.answer_codes
    shown = [tasks.item] if tasks.other is None else [tasks.item, tasks.other]
    number = 1 + group_rows(shown)[0]
    sign = 1 if (tasks.pick == AS_BEST).any() else -1

    def first_picked(answers: Tasks) -> Array:
        place = sign * answers.place
        is_first = place == np.minimum.reduceat(place, tasks.start)[tasks.task]
        return np.minimum.reduceat(np.where(is_first, number, number.max()), tasks.start)

    return first_picked


def _ranks(tasks: Tasks) -> Array:
    """Items by tasks, from 1 for the best. Those that were not picked share a rank."""
    place = np.empty((len(tasks.items), len(tasks)), dtype=np.int64)
    place[tasks.item, tasks.task] = tasks.place
    return 1 + place


def _items_shown(tasks: Tasks) -> Array:
    """A text for each task. A pair that was judged for its likeness is in brackets."""
    labels = tasks.items.map(str).to_numpy(object)
    shown = labels[tasks.item]
    if tasks.team is not None:
        shown = np.array([" + ".join(labels[team[team != NOBODY]]) for team in tasks.team], object)
    if tasks.other is not None:
        shown = "(" + shown + ", " + labels[tasks.other] + ")"
    return np.array([" | ".join(task) for task in np.split(shown, tasks.start[1:])], dtype=object)

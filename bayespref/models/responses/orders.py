"""Picks with normal errors, as orders of felt scores: their ties, limits, and data for Stan."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, permutations, product
from math import factorial, prod
from typing import Any

import numpy as np
from scipy.special import logsumexp

from bayespref.core import limits
from bayespref.core.arrays import Array, batches, group_rows, run_ends, sum_by
from bayespref.core.assembly import Part
from bayespref.data.tasks import AS_BEST
from bayespref.errors import DataError, option
from bayespref.models.responses.blocks import Shown
from bayespref.models.responses.picks import Chains
from bayespref.models.responses.shared_grid import log_order_on_grid, shared_grid, shared_grid_data
from bayespref.models.responses.thurstone import Shape, log_order

LONGEST_RANKING = 20
MOST_ORDERS = 720
"""That the ties of one answer may allow. A tie of six has as many."""
_NUMBERS_EACH = 600
"""About what a program holds for each order on a shared grid, or else for each of its scores."""


@dataclass(frozen=True)
class Answers:
    """Answers with one pattern of ties, with a row for each.

    Attributes:
        slots: The alternatives, from the lowest to the highest.
        ties: The size of each tie, from the lowest. Those left unpicked are one.
        orders: The orders that the ties allow, as rows of positions in `slots`.
    """

    task: Array
    slots: Array
    ties: tuple[int, ...]
    orders: Array
    shape: Shape

    def listed(self, by_slot: Array) -> Array:
        """From draws by slots: positions by orders by draws by answers."""
        return by_slot[:, self.slots[:, self.orders]].transpose(3, 2, 0, 1)

    def in_batches(self, n_draws: int) -> Iterator["Answers"]:
        """Ties multiply the numbers that `listed` gives by their orders."""
        for batch in batches(len(self.task), n_draws * self.orders.size):
            yield replace(self, task=self.task[batch], slots=self.slots[batch])


def answers_of(all_chains: list[Chains], ratio: float, sums_ties: bool) -> list[Answers]:
    """Each series of picks as one answer. What normal errors do not serve is refused."""
    by_ties: dict[tuple[tuple[int, ...], int], list[tuple[Array, Array]]] = defaultdict(list)
    for chains in all_chains:
        rising = slice(None, None, 1 if chains.sign == AS_BEST else -1)
        position = np.arange(chains.slots.shape[1])
        if len(position) == 2:  # In a strong tie of two, each is picked over the other.
            row, picked = np.nonzero(chains.chosen)
            slots = chains.slots[row[:, None], np.c_[1 - picked, picked]]
            by_ties[(1, 1), 0].append((chains.task[row], slots[:, rising]))
            continue
        if not sums_ties and (chains.chosen & (chains.reach != position)).any():
            raise DataError(
                "Weak and strong ties multiply choices that are made one after another, but with "
                f"{option('link', 'probit')} all the picks follow from the same errors. Read the "
                f"data with {option('ties', 'exact')}, or use {option('link', 'logit')}."
            )
        opens_tie = chains.chosen & (chains.reach >= position - 1)
        pattern, examples = group_rows([opens_tie])
        for n, example in enumerate(examples):
            sizes = np.diff([0, *np.flatnonzero(opens_tie[example]), len(position)])
            alike = pattern == n
            rows = (chains.task[alike], chains.slots[alike, rising])
            by_ties[tuple(sizes[rising].tolist()), chains.n_over_spared].append(rows)
    answers = []
    for (ties, n_over_spared), alike in sorted(by_ties.items()):
        task, slots = map(np.concatenate, zip(*alike, strict=True))
        orders, n_below, n_above = _orders_of(ties, n_over_spared)
        shape = Shape(sum(ties), n_below, n_above, ratio)
        answers.append(Answers(task, slots, ties, orders, shape))
    return answers


@cache
def _orders_of(ties: tuple[int, ...], n_over_spared: int) -> tuple[Array, int, int]:
    """The orders that these ties allow, and how many at either end of them need no order."""
    lowest, *middle, highest = np.split(np.arange(sum(ties)), np.cumsum(ties[:-1]))
    if n_over_spared:  # The lowest may lie anywhere below those.
        n_places = sum(ties) - n_over_spared
        _require_few_orders(n_places * prod(map(factorial, ties[1:-1])))
        others = [[*chain(*order), *highest] for order in product(*map(permutations, middle))]
        return np.vstack([np.insert(others, n, 0, axis=1) for n in range(n_places)]), 1, ties[-1]
    if not middle and len(lowest) == 1:
        return np.arange(sum(ties))[None], 0, len(highest)
    if not middle:  # Any of the highest may be the one that borders on the lowest.
        _require_few_orders(len(highest))
        orders = [np.r_[lowest, np.roll(highest, n)] for n in range(len(highest))]
        return np.array(orders), len(lowest), len(highest) - 1
    n_ranked = sum(ties[1:-1]) + 2
    if n_ranked > LONGEST_RANKING:
        raise DataError(
            f"{option('link', 'probit')} serves rankings of up to {LONGEST_RANKING} alternatives, "
            f"where any that are left unranked count as one, and these have {n_ranked:,}. Keep "
            f"only the first {LONGEST_RANKING - 1} places, or use {option('link', 'logit')}."
        )
    _require_few_orders(prod(factorial(size) for size in ties[1:-1]))
    inner = product(*map(permutations, middle))
    return np.array([[*lowest, *chain(*order), *highest] for order in inner]), ties[0], ties[-1]


def _require_few_orders(n_orders: int) -> None:
    if n_orders > MOST_ORDERS:
        raise DataError(
            f"With {option('link', 'probit')} a tie is the sum over its orders, and the ties of "
            f"one answer here allow {n_orders:,}. The limit is {MOST_ORDERS}, as for a tie of six. "
            "Those between a best and a worst are a tie too. "
            f"Use {option('link', 'logit')}."
        )


def log_answers(all_answers: list[Answers], u: Array, sd: Array, n_tasks: int) -> Array:
    """Draws by tasks, from the scores and their errors' sizes as draws by slots."""
    sd = np.broadcast_to(sd, u.shape)
    total = np.zeros((len(u), n_tasks))
    for answers in chain(*(answers.in_batches(len(u)) for answers in all_answers)):
        score = answers.listed(u).reshape(answers.shape.size, -1)
        error = answers.listed(sd).reshape(score.shape)
        by_order = log_order(score, error, answers.shape)
        by_order = by_order.reshape(len(answers.orders), len(u), -1)
        by_answer = logsumexp(by_order, axis=0) if len(by_order) > 1 else by_order[0]
        total += sum_by(answers.task, by_answer, n_tasks)
    return total


def log_answers_on_shared_grid(
    all_answers: list[Answers], u: Array, sd: Array, n_tasks: int
) -> Array:
    """The same by Stan's faster formula, for one draw."""
    x = shared_grid(u, sd, [answers.shape for answers in all_answers])
    if x[1] - x[0] > sd.min():  # Stan then lowers the density steeply.
        return np.full(n_tasks, -np.inf)
    total = np.zeros(n_tasks)
    for answers in all_answers:
        score = answers.listed(u[None])[:, :, 0]
        error = answers.listed(sd[None])[:, :, 0]
        by_order = log_order_on_grid(score, error, answers.shape, x)
        total += sum_by(answers.task, logsumexp(by_order, axis=0), n_tasks)
    return total


def orders_part(all_answers: list[Answers], count: Array, shown: Shown, shares_grid: bool) -> Part:
    """The tuned responses/thurstone_orders.stan, with identical answers merged.

    Args:
        count: By task.
        shares_grid: Whether its faster formula may be used.
    """
    cells = []
    judged = []
    n_distinct = 0
    for answers in all_answers:
        by_tie = np.split(shown.cell[answers.slots], np.cumsum(answers.ties[:-1]), axis=1)
        cell = np.hstack([np.sort(tie, axis=1) for tie in by_tie])
        answer, kept = group_rows([cell])
        cells.append(cell[kept])
        judged.append([answers.task, n_distinct + answer])
        n_distinct += len(kept)
    task, answer = np.hstack(judged)
    _require_room(all_answers, cells, shares_grid)
    listed = [_listed(*block) for block in zip(all_answers, cells, strict=True)]
    options, data = _blocks(all_answers, listed)
    data["ordered_count"] = sum_by(answer, count[task], n_distinct)
    if shown.is_pointwise:
        data["judged"] = answer[np.argsort(task, kind="stable")] + 1
        data |= {"n_judged": len(task), "last_judged": run_ends(task, len(count))}
    if shares_grid:
        data |= shared_grid_data(listed, [answers.shape for answers in all_answers], shown.n_cells)
    return Part("responses/thurstone_orders.stan", options | {"shares_grid": shares_grid}, data)


def _require_room(all_answers: list[Answers], cells: list[Array], shares_grid: bool) -> None:
    """Ties multiply a program's memory by their orders."""
    n_numbers = sum(
        (len(answers.orders) - 1) * (len(cell) if shares_grid else cell.size) * _NUMBERS_EACH
        for answers, cell in zip(all_answers, cells, strict=True)
    )
    what = "With normal errors, summing over the orders of these ties or best-worst tasks"
    limits.require_memory(n_numbers, what, f"Use {option('link', 'logit')}")


def plain_orders_part(all_answers: list[Answers], cell: Array, scaled_score: str) -> Part:
    """The plain responses/thurstone_orders.stan, given the cell of each slot."""
    listed = [_listed(answers, cell[answers.slots]) for answers in all_answers]
    options, data = _blocks(all_answers, listed)
    data["judgment"] = np.concatenate([answers.task for answers in all_answers]) + 1
    return Part("responses/thurstone_orders.stan", options | {"scaled_score": scaled_score}, data)


def _listed(answers: Answers, cell: Array) -> Array:
    """From these answers' cells: positions by orders. Every answer's first order comes first."""
    return cell[:, answers.orders].T.reshape(answers.shape.size, -1)


def _blocks(
    all_answers: list[Answers], listed: list[Array]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options and the data of responses/orders.stan."""
    shapes = [answers.shape for answers in all_answers]
    n_orders = np.array([cell.shape[1] for cell in listed])
    n_answers = n_orders // [len(answers.orders) for answers in all_answers]
    options = {
        "has_ties": bool((n_orders > n_answers).any()),
        "has_grids": any(shape.n_nodes for shape in shapes),
        "has_propagation": any(shape.size > 2 and not shape.n_nodes for shape in shapes),
    }
    data = {
        "n_blocks": len(shapes),
        "block_answers": n_answers,
        "block_orders": n_orders,
        "block_listed": np.array([shape.size for shape in shapes]),
        "block_below": np.array([shape.n_below for shape in shapes]),
        "block_above": np.array([shape.n_above for shape in shapes]),
        "block_nodes": np.array([shape.n_nodes for shape in shapes]),
        "block_rounds": np.array([shape.n_rounds for shape in shapes]),
        "n_listed": sum(cell.size for cell in listed),
        "listed": np.concatenate([cell.ravel() for cell in listed]) + 1,
        "n_ordered": int(n_answers.sum()),
    }
    return options, data

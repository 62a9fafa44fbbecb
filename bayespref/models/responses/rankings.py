"""The response process of rankings, choices and similarities: successive first choices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, group_rows, sum_by
from bayespref.core.assembly import Part
from bayespref.core.parameters import Method
from bayespref.core.spelling import option
from bayespref.data import Choices, Judgments
from bayespref.data.tasks import AS_BEST, AS_WORST, Tasks
from bayespref.errors import DataError, counted
from bayespref.models.responses import plain
from bayespref.models.responses.base import Options, Response, split_counts
from bayespref.models.responses.links import first_choice, log_below
from bayespref.models.responses.terms import Chains, Shown, pairs_part, rankings_part, ties_by_size
from bayespref.models.responses.ties import log_all_beat

_NUMBERS_PER_SLOT = 100
FAR = 1e6
"""A lead that no noise makes up."""


class RankResponse(Response):
    """Each pick is a choice by Luce's rule among the alternatives not yet picked.

    Picks of the best come first; picks of the worst follow, with the scores negated. An exact
    tie is the sum over its orders. The others are Takane and Carroll's (1981): weakly tied
    alternatives are left out of each other's choices, and strongly tied ones are all in each.
    """

    def __init__(self, data: Judgments, link: str, options: Options, method: Method) -> None:
        super().__init__(data, link, options, method)
        tasks = data.tasks
        self.ties_bind = data.ties_bind
        self._never_worst = data.never_worst
        self.check_tasks(tasks)
        self.picks = [pick for pick in (AS_BEST, AS_WORST) if (tasks.pick == pick).any()]
        self._is_choice = isinstance(data, Choices)
        if not (tasks.place.any() or self.ties_bind):
            raise DataError(f"No {data.noun} puts one alternative above another.")
        self._sums_ties = data.options["ties"] == "exact"
        self.is_composite = bool(tasks.tied().any()) and not self._sums_ties
        n_silent = tasks.count[np.bincount(tasks.task, tasks.place) == 0].sum()
        if self.is_composite:
            self.notes = [
                "With these ties, the likelihood is Takane and Carroll's composite one, a "
                "product of overlapping choices. It biases the size of the scores; "
                f"{option('ties', 'exact')} does not."
            ]
        elif n_silent:
            self.notes = [
                f"{counted(n_silent, data.noun)} tied all alternatives, which fits every order "
                "and so adds nothing. To take a tie as finding them alike, use "
                f"{option('ties', 'strong')}."
            ]

    def check_tasks(self, tasks: Tasks) -> None:
        if self.link == "probit" and tasks.size.max() > 2:
            raise DataError(
                f"{option('link', 'probit')} needs two alternatives in every task, and these have "
                f"up to {tasks.size.max()}. Use {option('link', 'logit')}."
            )

    def answered(self, data: Judgments, tasks: Tasks) -> Tasks:
        worst = tasks.items[tasks.item[(tasks.pick == AS_WORST) & (tasks.count[tasks.task] > 0)]]
        if self._never_worst is not None and data.item_table.blank in worst:
            raise DataError("None was never the worst in the fitted data, so it cannot be here.")
        return tasks

    def _spared(self, tasks: Tasks) -> Array:
        """By slot: whether it is left out of the picks of the worst."""
        return tasks.item == (-1 if self._never_worst is None else self._never_worst)

    def part(self, tasks: Tasks, shown: Shown) -> Part:
        all_chains = list(chains_of(tasks, self.ties_bind, self._spared(tasks)))
        if self.link == "logit":
            return rankings_part(all_chains, tasks.count, shown, self._sums_ties)
        pairs = []
        for chains in all_chains:
            row, position = np.nonzero(chains.chosen)
            ends = [chains.slots[row, position], chains.slots[row, 1 - position]]
            pairs.append([chains.task[row], *ends[:: chains.sign]])
        task, winner, loser = (np.concatenate(part) for part in zip(*pairs, strict=True))
        return pairs_part(task, winner, loser, tasks.count, shown)

    def plain_part(self, tasks: Tasks, cell: Array) -> Part:
        ties = "strong" if self.ties_bind else "exact" if self._sums_ties else "weak"
        return plain.rankings_part(
            chains_of(tasks, self.ties_bind, self._spared(tasks)), cell, ties
        )

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        u = self.scaled(score, values, tasks)
        total = np.zeros((len(u), len(tasks)))
        for chains in chains_of(tasks, self.ties_bind, self._spared(tasks)):
            worth = chains.sign * u[:, chains.slots]
            (row, position) = np.nonzero(chains.chosen)
            picked = worth[:, row, position]
            if self.link == "probit":
                terms = self._log_beats(picked - worth[:, row, 1 - position])
            else:
                log_total = _running_log_sum(worth)[:, row, chains.reach[row, position]]
                terms = picked - log_total
                is_tied = chains.is_tied[row, position]
                is_opening = position == chains.reach[row, position] + 1
                terms[:, is_tied] = self._log_tied(terms[:, is_tied], is_opening[is_tied])
            total += sum_by(chains.task[row], terms, len(tasks))
        return total

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        u = self.scaled(score, values, tasks)
        is_spared = self._spared(tasks)
        names = {AS_BEST: "p_chosen" if self._is_choice else "p_best", AS_WORST: "p_worst"}
        predictions = {names[pick]: np.empty_like(u) for pick in self.picks}
        if not self._is_choice:
            predictions["expected_rank"] = np.empty_like(u)
        for _, slots in tasks.by_size():
            worth = u[:, slots]
            for pick in self.picks:
                predictions[names[pick]][:, slots] = first_choice(pick * worth, self.link)
            if len(self.picks) == 2 and slots.shape[1] > 1:
                predictions["p_worst"][:, slots] = self._worst_after_best(worth, is_spared[slots])
            if not self._is_choice:
                rivals = np.moveaxis(worth, 2, 0)[..., None]
                losses = sum(np.exp(self._log_beats(rival - worth)) for rival in rivals)
                predictions["expected_rank"][:, slots] = 0.5 + losses
        return predictions

    def simulate(
        self, score: Array, values: Values, tasks: Tasks, rng: np.random.Generator
    ) -> Tasks:
        """Each task keeps its numbers of picks and its pattern of ties."""
        u = self.scaled(score, values, tasks)[0]
        noise = rng.normal if self.link == "probit" else rng.gumbel
        place = tasks.place.copy()
        pick = tasks.pick.copy()
        dislike = -u if self._never_worst is None else -u - FAR * self._spared(tasks)
        for _, slots in tasks.by_size():
            pattern = slots if tasks.is_in_order else _sorted_by(slots, tasks.place[slots])
            order = _sorted_by(slots, -u[slots] - noise(size=slots.shape))
            if AS_WORST in self.picks:
                taken = tasks.pick[pattern] == AS_BEST
                felt = noise(size=slots.shape) + dislike[order]
                order = _sorted_by(order, np.where(taken, -np.inf, felt))
            place[order] = tasks.place[pattern]
            pick[order] = tasks.pick[pattern]
        return replace(tasks, place=place, pick=pick)

    def split(
        self, score: Array, values: Values, tasks: Tasks, rng: np.random.Generator
    ) -> tuple[Tasks, Array]:
        u = self.scaled(score, values, tasks)[0]
        parts = []
        n_best, n_worst = (
            np.bincount(tasks.task, tasks.pick == one) for one in (AS_BEST, AS_WORST)
        )
        kind = group_rows([tasks.size, n_best.astype(int), n_worst.astype(int)])[0]
        for alike in (np.flatnonzero(kind == one) for one in range(kind.max() + 1)):
            slots = tasks.slots_of(alike).reshape(len(alike), -1)
            n_picks = int(n_best[alike[0]]), int(n_worst[alike[0]])
            both = u[slots], -u[slots] - FAR * self._spared(tasks)[slots]
            row, rank, count = _split_picks(*both, tasks.count[alike], *n_picks, self.link, rng)
            pattern = _sorted_by(slots, tasks.place[slots])[row]
            parts.append([alike[row], count, np.take_along_axis(pattern, rank, axis=1).ravel()])
        task, count, like = (np.concatenate(one) for one in zip(*parts, strict=True))
        answers = {"count": count, "place": tasks.place[like], "pick": tasks.pick[like]}
        return replace(tasks.take(task), **answers), task

    def hits(self, score: Array, values: Values, tasks: Tasks) -> tuple[Array, Array]:
        return pick_hits(self.scaled(score, values, tasks)[0], tasks, spared=self._spared(tasks))

    def predicted_hits(self, predictions: Values, tasks: Tasks) -> tuple[Array, Array]:
        if not self._is_choice:
            return pick_hits(-predictions["expected_rank"][0], tasks)
        hits = np.zeros((2, len(tasks)))
        for pick, name in ((AS_BEST, "p_chosen"), (AS_WORST, "p_worst")):
            if pick in self.picks:
                hits += pick_hits(pick * predictions[name][0], tasks, only=pick)
        return hits[0], hits[1]

    @property
    def noise(self) -> str:
        is_by_elimination = self.picks == [AS_WORST] and self.link == "logit"
        return "gumbel_l" if is_by_elimination else super().noise

    def _log_tied(self, lead: Array, is_opening: Array) -> Array:
        """What each tied pick adds, from its lead over all that lie beyond its tie."""
        if not self._sums_ties:
            return log_below(lead, "logit")
        terms = np.zeros_like(lead)
        for members in ties_by_size(is_opening):
            terms[:, members[:, 0]] = log_all_beat(lead[:, members])
        return terms

    def _log_beats(self, lead: Array) -> Array:
        return log_below(lead / np.sqrt(2) if self.link == "probit" else lead, self.link)

    def _worst_after_best(self, worth: Array, is_spared: Array, far: float = FAR) -> Array:
        best = first_choice(worth, self.link)
        total = np.zeros_like(worth)
        for taken, is_taken in enumerate(np.eye(worth.shape[2], dtype=bool)):
            dislike = np.where(is_taken, -np.inf, -worth - far * is_spared)
            total += best[..., taken, None] * softmax(dislike, axis=2)
        return total * ~is_spared


def _split_picks(
    u: Array,
    dislike: Array,
    count: Array,
    n_best: int,
    n_worst: int,
    link: str,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    """Each row's count, split pick by pick: every part's row, its ranks from 0, and its count."""
    size = u.shape[1]
    row = np.arange(len(u))
    rank = np.full(u.shape, -1)
    picks = [*range(n_best), *range(size - 1, size - 1 - n_worst, -1)]
    for n, place in enumerate(picks[: size - 1]):
        limits.require_memory(
            _NUMBERS_PER_SLOT * size * np.minimum(count, size - n).sum(),
            "Simulating so many different answers",
            "Use a sample of the judgments",
        )
        left = np.where(rank < 0, u[row] if n < n_best else dislike[row], -np.inf)
        part, picked, count = split_counts(count, first_choice(left, link), rng)
        row = row[part]
        rank = rank[part]
        rank[np.arange(len(rank)), picked] = place
    is_left = rank < 0
    first_left = min(n_best, size - 1)
    return row, np.where(is_left, first_left - 1 + is_left.cumsum(1), rank), count


def pick_hits(
    u: Array, tasks: Tasks, only: int | None = None, spared: Array | None = None
) -> tuple[Array, Array]:
    """By task: the picks that outscore all the alternatives placed beyond them, and all picks."""
    hits, decisions = np.zeros((2, len(tasks)))
    for chains in chains_of(tasks, ties_bind=False, spared=spared):
        if only not in (None, chains.sign):
            continue
        worth = chains.sign * u[chains.slots]
        (row, position) = np.nonzero(chains.chosen)
        last_rival = np.minimum(chains.reach[row, position], position - 1)
        lead = worth[row, position] - np.maximum.accumulate(worth, axis=1)[row, last_rival]
        hits += sum_by(chains.task[row], np.heaviside(lead.round(12), 0.5), len(tasks))
        decisions += np.bincount(chains.task[row], minlength=len(tasks))
    return hits, decisions


def _sorted_by(slots: Array, key: Array) -> Array:
    order = np.argsort(key, axis=1, kind="stable")
    return slots.take(order + slots.shape[1] * np.arange(len(slots))[:, None])


def _running_log_sum(worth: Array) -> Array:
    worth = np.ascontiguousarray(np.moveaxis(worth, 2, 0))  # NumPy is slow along a short last axis.
    top = worth.max(0)
    if (top - worth).max() > 600:
        return np.moveaxis(np.logaddexp.accumulate(worth), 0, 2)
    return np.moveaxis(top + np.log(np.exp(worth - top).cumsum(0)), 0, 2)


def chains_of(tasks: Tasks, ties_bind: bool, spared: Array | None = None) -> Iterator[Chains]:
    """All the choices that the tasks consist of. `spared` slots are no rivals for the worst."""
    is_gone = tasks.pick == AS_BEST
    if spared is not None:
        is_gone |= spared & (tasks.pick != AS_WORST)
    for task, slots in tasks.by_size():
        best_first = _sorted_by(slots, tasks.place[slots])
        yield from _picks(tasks, task, best_first[:, ::-1], AS_BEST, ties_bind)
        if not (has_worst := (tasks.pick[slots] == AS_WORST).any(1)).any():
            continue
        gone_first = _sorted_by(best_first, ~is_gone[best_first])
        n_gone = is_gone[slots].sum(1)
        for gone in np.unique(n_gone[has_worst]):
            alike = n_gone == gone
            yield from _picks(tasks, task[alike], gone_first[alike, gone:], AS_WORST, ties_bind)


def _picks(tasks: Tasks, task: Array, slots: Array, sign: int, ties_bind: bool) -> Iterator[Chains]:
    """The picks in one direction. Each row of `slots` ends with the first to be picked."""
    place = tasks.place[slots]
    chosen = tasks.pick[slots] == sign
    position = np.arange(slots.shape[1])
    opens = np.pad(place[:, 1:] != place[:, :-1], [(0, 0), (1, 0)], constant_values=True)
    closes = np.roll(opens, -1, axis=1)
    if ties_bind:
        tie_end = np.where(closes, position, position[-1])
        reach = np.minimum.accumulate(tie_end[:, ::-1], axis=1)[:, ::-1]
    else:  # Each member of the tie is measured against what lies beyond it.
        n_beyond = np.maximum.accumulate(opens * position, axis=1)
        reach = np.where(opens & closes, position, n_beyond - 1)
    # The last alternative left is no choice at all, and nor is such a tie with nothing beyond it.
    chosen &= (reach > 0) | ((reach == 0) & (position > 0))
    if (used := chosen.any(1)).any():
        yield Chains(task[used], slots[used], chosen[used], reach[used], sign)

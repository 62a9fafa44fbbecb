"""Choices by nested logit as trees, from which Stan and the approximation find their likelihood.

A pick is made from a set of *branches*: the cells of each nest that it shows, and each other cell.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayespref.core.arrays import Array, group_rows, run_ends, sum_by
from bayespref.core.assembly import Part
from bayespref.data.tasks import Tasks
from bayespref.models.responses.luce import safe_to_exponentiate, single_csr
from bayespref.models.responses.nests import ALONE, Nests
from bayespref.models.responses.picks import chains_of


@dataclass(frozen=True, eq=False)
class Branches:
    """The picks of some tasks. Where an item is in no nest, its nest is `n_nests`.

    Attributes:
        task, picked_cell, picked_branch: Of each pick.
        pick, nest: Of each branch.
        member, member_branch: The cell and the branch of each alternative in each pick.
    """

    tasks: Tasks
    n_nests: int
    cell_nest: Array
    task: Array
    picked_cell: Array
    picked_branch: Array
    pick: Array
    nest: Array
    member: Array
    member_branch: Array

    @classmethod
    def of(cls, nests: Nests, tasks: Tasks, cell: Array, n_cells: int) -> Self:
        """`cell` is that of each slot."""
        parts = []
        n_picks = 0
        for chains in chains_of(tasks, ties_bind=False):
            row, position = np.nonzero(chains.chosen)
            pick, rival = np.nonzero(np.arange(chains.slots.shape[1]) <= position[:, None])
            slot = chains.slots[row[pick], rival]
            parts.append([chains.task[row], n_picks + pick, slot, rival == position[pick]])
            n_picks += len(row)
        task, pick, slot, is_picked = map(np.concatenate, zip(*parts, strict=True))
        n_nests = len(nests.labels)
        nest = nests.of_item[tasks.item[slot]]
        is_alone = nest == ALONE
        branch, example = group_rows([pick, np.where(is_alone, n_nests + slot, nest)])
        member = cell[slot]
        cell_nest = np.full(n_cells, n_nests)
        cell_nest[member[~is_alone]] = nest[~is_alone]
        return cls(
            tasks,
            n_nests,
            cell_nest,
            task,
            picked_cell=member[is_picked],
            picked_branch=branch[is_picked],
            pick=pick[example],
            nest=cell_nest[member[example]],
            member=member,
            member_branch=branch,
        )

    def part(self) -> Part:
        """The tuned responses/nested_logit.stan, which sums each distinct branch and set once."""
        of_branches, branch = _distinct_sums("branch", self.member_branch, self.member)
        of_sets, pick_set = _distinct_sums("set", self.pick, branch)
        n_branches = branch.max() + 1
        n_sets = pick_set.max() + 1
        branch_nest = np.zeros(n_branches, dtype=int)
        branch_nest[branch] = self.nest
        pick_branch = branch[self.picked_branch]
        count = self.tasks.count[self.task]
        order = np.argsort(self.task, kind="stable")
        data = {
            "cell_nest": self.cell_nest + 1,
            "n_branches": n_branches,
            "branch_nest": branch_nest + 1,
            "n_sets": n_sets,
            "cell_picks": sum_by(self.picked_cell, count, len(self.cell_nest)),
            "branch_picks": sum_by(pick_branch, count, n_branches),
            "set_count": sum_by(pick_set, count, n_sets),
            "n_picks": len(order),
            "pick_cell": self.picked_cell[order] + 1,
            "pick_branch": pick_branch[order] + 1,
            "pick_set": pick_set[order] + 1,
            "last_pick": run_ends(self.task, len(self.tasks)),
        }
        return Part("responses/nested_logit.stan", data=data | of_branches | of_sets)


def _distinct_sums(name: str, group: Array, member: Array) -> tuple[dict[str, Any], Array]:
    """Merge the groups that have the same members, in blocks of one size.

    Returns:
        The data for Stan's luce_log_totals, and each group's number among the distinct ones.
    """
    member = member[np.lexsort((member, group))]
    size = np.bincount(group)
    start = size.cumsum() - size
    sizes = np.unique(size)
    number = np.empty(len(size), dtype=int)
    n_each: list[int] = []
    links = []
    for length in sizes:
        alike = np.flatnonzero(size == length)
        members = member[start[alike, None] + np.arange(length)]
        distinct, kept = group_rows([members])
        number[alike] = sum(n_each) + distinct
        n_each.append(len(kept))
        links.append(members[kept].ravel("F"))
    data = {
        f"n_{name}_blocks": len(sizes),
        f"{name}_block_count": np.array(n_each),
        f"{name}_block_size": sizes,
        f"n_{name}_members": sum(map(len, links)),
        f"{name}_member": np.concatenate(links) + 1,
    }
    return data, number


class NestedLikelihood:
    """Each subject's ln L for many draws at once, as sparse products in single precision.

    It follows tuned/responses/nested_logit.stan. Scores are cells by draws, and no cell has two
    subjects.

    Args:
        coefficients: From the raw parameters: the nests' coefficients, and their slopes in those.
    """

    def __init__(
        self, branches: Branches, coefficients: Callable[[Array], tuple[Array, Array]]
    ) -> None:
        self._branches = branches
        self._coefficients = coefficients
        n_cells = len(branches.cell_nest)
        n_branches = len(branches.pick)
        n_picks = len(branches.task)
        n_subjects = len(branches.tasks.subjects)
        count = branches.tasks.count[branches.task]
        subject = branches.tasks.subject[branches.task]
        self._members = single_csr(
            1, branches.member_branch, branches.member, (n_branches, n_cells)
        )
        self._sets = single_csr(1, branches.pick, np.arange(n_branches), (n_picks, n_branches))
        self._set_counts = single_csr(count, subject, np.arange(n_picks), (n_subjects, n_picks))
        self._cell_picks = single_csr(count, subject, branches.picked_cell, (n_subjects, n_cells))
        self._branch_picks = single_csr(
            count, subject, branches.picked_branch, (n_subjects, n_branches)
        )
        self._branch_subject = subject[branches.pick]
        self._cell_subject = np.zeros(n_cells, dtype=int)
        self._cell_subject[branches.member] = self._branch_subject[branches.member_branch]

    def __call__(self, score: Array, raw: Array) -> tuple[Array, Array]:
        """ln L as subjects by draws, and its gradient in the scores."""
        loglik, gradient, _ = self._evaluated(score, self._coefficients(raw)[0])
        return loglik, gradient

    def raw_gradient(self, score: Array, raw: Array, weights: Array) -> Array:
        """The gradient of the sum of ln L times `weights`, which are subjects by draws."""
        coefficient, slope = self._coefficients(raw)
        _, gradient, of_branches = self._evaluated(score, coefficient)
        branches = self._branches
        by_cell = np.vecdot(gradient * score, weights[self._cell_subject])
        by_branch = np.vecdot(of_branches, weights[self._branch_subject])
        n_nests = branches.n_nests
        through_scores = -sum_by(branches.cell_nest, by_cell, n_nests + 1)[:-1] / coefficient
        direct = sum_by(branches.nest, by_branch, n_nests + 1)[:-1]
        return slope * (through_scores + direct)

    def _evaluated(self, score: Array, coefficient: Array) -> tuple[Array, Array, Array]:
        """Also the gradient in each branch's coefficient, with its inclusive value held."""
        branches = self._branches
        coefficient = np.r_[coefficient, 1].astype(np.float32)[:, None]
        of_cell = coefficient[branches.cell_nest]
        of_branch = coefficient[branches.nest]
        within = safe_to_exponentiate(score / of_cell)
        odds = np.exp(within)
        branch_total = self._members @ odds
        inclusive = np.log(branch_total)
        branch_odds = np.exp(of_branch * inclusive)
        total = self._sets @ branch_odds
        loglik = self._cell_picks @ within - self._set_counts @ np.log(total)
        loglik += self._branch_picks @ ((of_branch - 1) * inclusive)

        picks = self._branch_picks.sum(0)[:, None]
        expected = branch_odds * (self._set_counts.sum(0)[:, None] / total)[branches.pick]
        surplus = picks - expected
        gradient = self._members.T @ ((of_branch * surplus - picks) / branch_total)
        gradient *= odds
        gradient += self._cell_picks.sum(0)[:, None]
        return loglik, gradient / of_cell, surplus * inclusive

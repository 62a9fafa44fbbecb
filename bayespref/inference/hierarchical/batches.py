"""Subjects in batches, each of which is one job and needs nothing of the others.

A subject's answers depend on no more of their vector than they have cells. So a batch works with
just that *seen* part, and its cost follows the answers, however many items there are.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from bayespref.core import limits
from bayespref.core.arrays import Array, batches
from bayespref.core.parameters import columns_of, size_of
from bayespref.data.tasks import Tasks
from bayespref.engines import load_program
from bayespref.errors import method
from bayespref.inference.hierarchical.layout import Centre, Layout
from bayespref.models.programs import subjects_likelihood_of
from bayespref.models.responses.base import QuickWithParameters
from bayespref.results.diagnostics import PoorApproximation

_WORK_PER_BATCH = 4000
"""In alternatives shown. A batch's draws then stay in the processor's cache."""
_LEAST_WORK_TO_SPLIT = 1000


def single(numbers: Array) -> Array:
    """Draws are held in single precision, which is twice as fast and far finer than their error."""
    return numbers.astype(np.float32, copy=False)


def summed_products(left: Array, right: Array) -> Array:
    """The sum of left[i].T @ right[i], as one matrix product."""
    return left.reshape(-1, left.shape[2]).T @ right.reshape(-1, right.shape[2])


@dataclass(frozen=True, eq=False)
class Evaluated:
    """The subjects' likelihoods at draws of their vectors.

    Attributes:
        loglik: Subjects by draws.
        gradient: In the vectors.
        score_gradient: In the cells' scores, as subjects by cells by draws.
    """

    vectors: Array
    loglik: Array
    gradient: Array
    score_gradient: Array


@dataclass(frozen=True, eq=False)
class _Scores:
    """A batch's `RowScores`, with the subjects on the first axis and their cells padded.

    Attributes:
        design: Subjects by cells by seen entries. The first `n_steps` of those are the steps.
        warped: Positions among the steps.
    """

    design: Array | None
    item: Array
    n_steps: int
    warped: list[int]

    def design_at(self, centre: Centre) -> Array:
        assert self.design is not None
        if not self.warped:
            return self.design
        assert centre.departures is not None
        design = self.design.copy()
        design[..., self.warped] += np.moveaxis(centre.departures[1:, self.item], 0, 2)
        return design

    def worths(self, rows: Array) -> Array:
        if not self.n_steps:
            return rows
        return np.hstack([np.logaddexp(0, rows[:, : self.n_steps]), rows[:, self.n_steps :]])

    def of(self, rows: Array, centre: Centre) -> Array:
        if self.design is None:
            return rows
        score = self.design_at(centre) @ self.worths(rows)
        if centre.departures is not None:
            score += single(centre.departures[0, self.item, None])
        return score

    def chained(self, score_gradient: Array, rows: Array, centre: Centre) -> Array:
        """The gradient in the rows."""
        if self.design is None:
            return score_gradient
        gradient = self.design_at(centre).mT @ score_gradient
        gradient[:, : self.n_steps] *= expit(rows[:, : self.n_steps])
        return gradient

    def departure_gradient(
        self, score_gradient: Array, rows: Array, weights: Array, centre: Centre
    ) -> Array:
        """The weighted sum, over subjects and draws, of the gradient in the departures' means."""
        assert centre.departure_slopes is not None
        factors = np.hstack([np.ones_like(rows[:, :1]), self.worths(rows)[:, self.warped]])
        by_cell = score_gradient @ (factors * single(weights)[:, None]).mT
        return np.einsum("pric,icr->p", centre.departure_slopes[..., self.item], by_cell)


class _StanResponse:
    """A batch's response by its Stan program, which multiplies each subject's ln L by a parameter.

    So one gradient of the total holds every subject's value and every subject's gradient.

    Attributes:
        direct: The means that are parameters of the response.
    """

    def __init__(
        self, layout: Layout, subjects: Array, tasks: Tasks, cell: Array, n_cells: int
    ) -> None:
        problem = layout.problem
        assembled = subjects_likelihood_of(problem, subjects, tasks, cell, n_cells)
        shapes = {"score": (n_cells,), **problem.response.parameters.shapes}
        shapes["subject_factor"] = (len(subjects),)
        # Every engine gives the same gradient, so this spares CmdStan a compilation.
        self._program = load_program(assembled, shapes, "stanli")
        self._size = size_of(shapes)
        declared = {parameter.name for parameter in assembled.parameters}
        names = [name for name in layout.mean_shapes if name in declared]
        self.direct = columns_of(layout.mean_shapes, names)
        self._direct_columns = columns_of(shapes, names)
        by_population = [
            columns_of(shapes, [population.free]).reshape(population.shape, order="F")[subjects]
            for population in layout.populations[:-1]
        ]
        self._entry_columns = np.hstack([np.zeros((len(subjects), 0), int), *by_population])

    def at(self, means: Array, entries: Array, score: Array) -> tuple[Array, Array, Array]:
        """The log likelihoods, and their gradients in the subjects' own entries and the scores."""
        n_subjects, _, n_draws = entries.shape
        found = self._gradients(means, entries, score, np.ones((n_subjects, n_draws))).T
        return found[-n_subjects:], single(found[self._entry_columns]), single(found[: len(score)])

    def direct_gradient(self, means: Array, entries: Array, score: Array, weights: Array) -> Array:
        return self._gradients(means, entries, score, weights)[:, self._direct_columns].sum(0)

    def _gradients(self, means: Array, entries: Array, score: Array, factors: Array) -> Array:
        points = np.zeros((score.shape[1], self._size))
        points[:, : len(score)] = score.T
        points[:, self._direct_columns] = means[self.direct]
        points[:, self._entry_columns] = np.moveaxis(entries, 2, 0)
        points[:, -len(factors) :] = factors.T
        densities, gradients = self._program.gradients(points)
        gradients[~np.isfinite(densities)] = np.nan
        return gradients


class _QuickResponse:
    """The same in NumPy, for a response whose parameters all subjects share."""

    def __init__(self, layout: Layout, likelihood: QuickWithParameters) -> None:
        self._likelihood = likelihood
        shapes = layout.problem.response.parameters.shapes
        self.direct = columns_of(layout.mean_shapes, filter(layout.mean_shapes.get, shapes))

    def at(self, means: Array, entries: Array, score: Array) -> tuple[Array, Array, Array]:
        loglik, gradient = self._likelihood(score, means[self.direct])
        return loglik, np.zeros_like(entries), gradient

    def direct_gradient(self, means: Array, entries: Array, score: Array, weights: Array) -> Array:
        return self._likelihood.raw_gradient(score, means[self.direct], weights)


class Batch:
    """Some subjects: how their seen vectors depend on the population, and their likelihoods.

    Attributes:
        subjects: Their positions in the data.
        basis: Subjects by seen entries by all entries, with orthonormal rows. With None, the seen
            entries are the first `size`.
        design: Subjects by seen entries by `Moments.means`. It gives their means.
        of_response: The means that are parameters of the response.
    """

    design: Array

    def __init__(self, layout: Layout, subjects: Array, in_tasks: Array) -> None:
        problem = layout.problem
        self.subjects = subjects
        self._first = layout.first_score_entry
        self._of_departures = layout.of_departures
        first_cell = np.searchsorted(problem.cells.subject, subjects)
        n_cells = np.searchsorted(problem.cells.subject, subjects, side="right") - first_cell
        width = n_cells.max()
        is_real = np.arange(width) < n_cells[:, None]
        cells = np.where(is_real, first_cell[:, None] + np.arange(width), 0)
        self.basis: Array | None = None
        self._scores = self._seen_scores(layout, cells, is_real)
        n_seen = width if self._scores.design is None else self._scores.design.shape[2]
        self.size = self._first + n_seen
        n_entries = self.size if self.basis is None else layout.size
        self._index = layout.covariance_index[:n_entries]
        self._is_joint = layout.is_joint[:n_entries, :n_entries]

        tasks = problem.tasks.take(in_tasks)
        subject = np.searchsorted(subjects, tasks.subject)
        tasks = replace(tasks, subjects=problem.data.subjects[subjects], subject=subject)
        cell = problem.slot_cell[problem.tasks.slots_of(in_tasks)]
        cell += (width * np.arange(len(subjects)) - first_cell)[subject[tasks.task]]
        self._quick = problem.response.quick_likelihood(tasks, cell, cells.size)
        self.of_response = np.zeros(0, dtype=int)
        if self._quick is None:
            self._response: _QuickResponse | _StanResponse
            if quick := problem.response.quick_with_parameters(tasks, cell, cells.size):
                self._response = _QuickResponse(layout, quick)
            else:
                self._response = _StanResponse(layout, subjects, tasks, cell, cells.size)
            self.of_response = self._response.direct

    def _seen_scores(self, layout: Layout, cells: Array, is_real: Array) -> _Scores:
        """It also sets the `basis`: the steps, and then what spans the rest of the design."""
        of_rows = layout.problem.structure.row_scores
        item = layout.problem.cells.item[cells]
        if of_rows.design is None:
            return _Scores(None, item, 0, [])
        design = of_rows.design[cells] * is_real[..., None]
        steps = np.array(of_rows.steps, dtype=int)
        warped = [list(steps).index(column) for column in of_rows.warped]
        if layout.scores.levels is not None:
            design = design @ layout.scores.levels.T
            steps = layout.scores.levels[:, steps].argmax(0)
        n_subjects, width, n_columns = design.shape
        rest = np.setdiff1d(np.arange(n_columns), steps)
        if width < len(rest) or len(steps):
            n_kept = self._first + len(steps)
            self.basis = np.zeros((n_subjects, n_kept + min(width, len(rest)), layout.size))
            self.basis[:, np.arange(n_kept), np.r_[: self._first, self._first + steps]] = 1
            self.basis[:, n_kept:, self._first + rest] = np.linalg.qr(design[..., rest].mT)[0].mT
            design = design @ self.basis[:, self._first :, self._first :].mT
        return _Scores(single(design), item, len(steps), warped)

    # Between the population and the seen vectors.

    def seen(self, vectors: Array) -> Array:
        return vectors[:, : self.size] if self.basis is None else self.basis @ vectors

    def expanded(self, covariance: Array) -> Array:
        """From `Moments.covariance`, that of a subject's entries."""
        return covariance[..., self._index[:, None], self._index] * self._is_joint

    def covariance(self, covariance: Array) -> Array:
        """From `Moments.covariance`, that of the seen vectors: one for all, or one for each."""
        of_entries = self.expanded(covariance)
        return of_entries[None] if self.basis is None else self.basis @ of_entries @ self.basis.mT

    def in_entries(self, precisions: Array) -> Array:
        """The subjects' precisions, from their seen entries to all."""
        if self.basis is None:
            return precisions
        basis = single(self.basis)
        return basis.mT @ single(precisions) @ basis

    def summed(self, precisions: Array) -> Array:
        """The adjoint of `covariance`, which sums over the subjects."""
        if self.basis is None:
            total = precisions.sum(0)
        else:
            basis = single(self.basis)
            total = summed_products(basis, single(precisions) @ basis)
        return self.collapsed((total + total.T) / 2 * self._is_joint)

    def collapsed(self, by_entries: Array) -> Array:
        """A matrix's sums over the entries that share a row of `Moments.covariance`."""
        indicator = np.eye(self._index.max() + 1)[self._index]
        return indicator.T @ by_entries @ indicator

    # The likelihood.

    def evaluated(self, centre: Centre, vectors: Array) -> Evaluated:
        entries, rows = np.hsplit(vectors, [self._first])
        score = self._scores.of(rows, centre)
        by_cell = score.reshape(-1, score.shape[2])
        with np.errstate(all="ignore"):  # Whatever is not finite is refused below.
            if self._quick is None:
                loglik, of_entries, of_cells = self._response.at(
                    centre.moments.means, entries, by_cell
                )
            else:
                loglik, of_cells = self._quick(by_cell)
        if not np.isfinite(loglik).all():
            raise PoorApproximation("it reached scores too extreme to work with")
        of_cells = single(of_cells).reshape(score.shape)
        gradient = self._scores.chained(of_cells, rows, centre)
        if self._first:
            gradient = np.hstack([of_entries, gradient])
        return Evaluated(vectors, loglik, gradient, of_cells)

    def direct_gradient(self, centre: Centre, at: Evaluated, weights: Array) -> Array:
        """The weighted sum of the likelihoods' gradients in the means, with the vectors held."""
        entries, rows = np.hsplit(at.vectors, [self._first])
        gradient = np.zeros(len(centre.moments.means))
        if len(self._of_departures):
            gradient[self._of_departures] = self._scores.departure_gradient(
                at.score_gradient, rows, weights, centre
            )
        if len(self.of_response):
            score = self._scores.of(rows, centre).reshape(-1, rows.shape[2])
            gradient[self.of_response] = self._response.direct_gradient(
                centre.moments.means, entries, score, weights
            )
        return gradient


def in_batches(layout: Layout) -> list[Batch]:
    """Subjects with about as many cells go together, so that few need padding."""
    problem = layout.problem
    n_cells = np.bincount(problem.cells.subject)
    n_seen = np.minimum(n_cells + layout.first_score_entry, layout.size)
    limits.require_memory(
        float(n_seen @ (layout.n_means + layout.size + 2 * n_seen)),
        "Approximating this model",
        f"Use {method('posterior')}",
    )
    order = np.argsort(n_cells, kind="stable")
    work = np.bincount(problem.tasks.subject, problem.tasks.size)[order]
    n_batches = 1
    if work.sum() >= _LEAST_WORK_TO_SPLIT:  # An even number fills two cores.
        n_batches = 2 * int(np.ceil(work.sum() / _WORK_PER_BATCH / 2))
    batch = np.empty(len(order), dtype=int)
    batch[order] = n_batches * (work.cumsum() - work) // work.sum()
    of_task = batch[problem.tasks.subject]
    found = [
        Batch(layout, np.flatnonzero(batch == n), np.flatnonzero(of_task == n))
        for n in np.unique(batch)
    ]
    for each in found:
        each.design = np.empty((len(each.subjects), each.size, layout.n_means))
    unit = np.eye(layout.n_means)
    for means in batches(layout.n_means, layout.n_subjects * layout.size):
        expected = layout.expected(unit[means])
        for each in found:
            each.design[..., means] = each.seen(np.moveaxis(expected[:, each.subjects], 0, 2))
    return found

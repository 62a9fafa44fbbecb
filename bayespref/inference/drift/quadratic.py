"""The log likelihood of a drifting scale, and quadratics that approximate it.

Here a *state* is a column: the scores at the knots, any clusters' effects, and the response's raw
parameters. The likelihood includes the priors of those last.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayespref.core.arrays import Array, matrix_power
from bayespref.core.parameters import pack, size_of
from bayespref.inference.running import Workers
from bayespref.models.knots import Knots
from bayespref.models.problem import Problem
from bayespref.models.programs import slots_likelihood_of

_STEP = 1e-4
_CURVATURE_WORK = 1e6
_FEWEST_ERRORS = 4
_FLAT = 1e-3
"""A task's curvature under this share of its largest is rounding error."""


class Likelihood:
    """The response's Stan program, as a function of states.

    Attributes:
        design: Takes a centred state to the slots' scores and the response's parameters.
        design_effect: What the counts are divided by.
        n_affordable: Over how many errors it averages the curvature, at most. Many tasks need few.
    """

    def __init__(self, problem: Problem, workers: Workers) -> None:
        knots = problem.structure.knots
        assert knots
        self.knots: Knots = knots
        self.tasks = problem.tasks
        self.design_effect = 1.0
        self._problem = problem
        self._workers = workers
        self._ignores_level = problem.response.is_relative and self.tasks.team is None
        self._shapes = {"score": (len(self.tasks.item),)} | problem.response.parameters.shapes
        self._program = workers.load(slots_likelihood_of(problem, self.tasks), self._shapes)
        self.n_slots = len(self.tasks.item)
        self.n_response = size_of(problem.response.parameters.shapes)
        by_cell = knots.interpolation(problem.cells.item, problem.cells.keys["time"])
        unused = sparse.csr_array((0, problem.shapes["cluster_effect"][0]))
        blocks = [problem.slot_design @ by_cell, unused, sparse.eye_array(self.n_response)]
        self.design = sparse.csr_array(sparse.block_diag(blocks))
        self.size = self.design.shape[1]
        work = self.n_slots * (1 + int(self.tasks.size.max()) + self.n_response)
        self.n_affordable = max(int(_CURVATURE_WORK / work), _FEWEST_ERRORS)

    def discount(self, design_effect: float) -> None:
        """Divide the counts by this from now on."""
        tasks = replace(self.tasks, count=self.tasks.count / design_effect)
        self._program = self._workers.load(slots_likelihood_of(self._problem, tasks), self._shapes)
        self.design_effect = design_effect

    def start(self) -> Array:
        parameters = self._problem.response.parameters
        state = np.zeros(self.size)
        state[self.size - self.n_response :] = pack(parameters.start(), parameters.shapes, 1)[0]
        return state

    @cached_property
    def _mean_share(self) -> Array:
        return self.knots.share / len(self.knots.last)

    def centred(self, states: Array) -> Array:
        """The items' mean scores are centred before the response sees them."""
        if self._ignores_level:
            return states
        centred = states.copy()
        centred[: len(self.knots)] -= self._mean_share @ states[: len(self.knots)]
        return centred

    def through_centring(self, gradients: Array) -> Array:
        """The transpose of `centred`, in place."""
        if self._ignores_level:
            return gradients
        of_knots = gradients[: len(self.knots)]
        of_knots -= np.multiply.outer(self._mean_share, of_knots.sum(0))
        return gradients

    def inputs(self, states: Array) -> Array:
        """The program's points, as rows."""
        return np.ascontiguousarray((self.design @ self.centred(states)).T)

    def at_inputs(self, points: Array) -> tuple[Array, Array]:
        if len(points) == 1:
            return self._program.gradients(points)
        return self._workers.gradients(self._program, points)

    def __call__(self, states: Array) -> tuple[Array, Array]:
        """Its height at each state, and its gradients as columns."""
        heights, gradients = self.at_inputs(self.inputs(states))
        return heights, self.through_centring(self.design.T @ gradients.T)

    def quadratic(self, state: Array, errors: Array | None = None) -> "Quadratic":
        """The one with its gradient and curvature at a state, or their means over +/- `errors`.

        A task depends only on its own slots. So one difference gives every task's curvature in its
        first slot, one in its second, and so on.
        """
        around = np.zeros((self.size, 1)) if errors is None else np.hstack([errors, -errors])
        points = self.inputs(state[:, None] + around)
        gradients = self.at_inputs(points)[1]
        gradient = gradients.mean(0)
        is_used = np.arange(len(points)) % max(len(points) // 2, 1) < self.n_affordable
        unmoved = gradients[is_used].mean(0)

        def curvature(moved: Array | int) -> Array:
            direction = np.zeros(points.shape[1])
            direction[moved] = _STEP
            return (unmoved - self.at_inputs(points[is_used] + direction)[1].mean(0)) / _STEP

        position = np.arange(self.n_slots) - self.tasks.start[self.tasks.task]
        by_position = [curvature(np.flatnonzero(position == n)) for n in range(position.max() + 1)]
        by_parameter = [curvature(self.n_slots + n) for n in range(self.n_response)]
        root = self._root(np.array(by_position), np.reshape(by_parameter, (-1, len(gradient))))
        precision = self.design.T @ (root @ root.T) @ self.design
        in_state = self.through_centring(self.design.T @ gradient)
        return Quadratic(self, state, in_state, sparse.csr_array(precision), root)

    def _root(self, by_position: Array, by_parameter: Array) -> sparse.csr_array:
        """A square root of minus the Hessian in the program's inputs, less any negative part.

        It is a block Cholesky factor, with a symmetric root for each task.
        """
        n_slots = self.n_slots
        of_slots = sparse.csr_array((n_slots, n_slots))
        explained = np.zeros((self.n_response, n_slots))
        for _, slots in self.tasks.by_size():
            hessians = by_position[: slots.shape[1], slots].swapaxes(0, 1)
            curvatures, axes = np.linalg.eigh((hessians + hessians.mT) / 2)
            is_curved = curvatures > _FLAT * curvatures[:, -1:].clip(1e-9)
            widths = np.sqrt(np.where(is_curved, curvatures, 0))[:, None]
            roots = axes * widths @ axes.mT
            inverses = axes / np.where(widths > 0, widths, np.inf) @ axes.mT
            rows, columns = np.broadcast_arrays(slots[:, :, None], slots[:, None])
            entries = (roots.ravel(), (rows.ravel(), columns.ravel()))
            of_slots += sparse.csr_array(entries, shape=of_slots.shape)
            explained[:, slots] = np.einsum("pta,tab->ptb", by_parameter[:, slots], inverses)
        left = by_parameter[:, n_slots:] - explained @ explained.T
        rest = matrix_power((left + left.T) / 2, 0.5)
        blocks = [[of_slots, None], [sparse.csr_array(explained), sparse.csr_array(rest)]]
        return sparse.csr_array(sparse.block_array(blocks))


@dataclass(frozen=True, eq=False)
class Quadratic:
    """An approximation to a `Likelihood`, with this `gradient` at the state `centre`.

    Attributes:
        precision: Minus its Hessian, in centred states.
        root: A square root of the same in the program's inputs.
    """

    likelihood: Likelihood
    centre: Array
    gradient: Array
    precision: sparse.csr_array
    root: sparse.csr_array

    def times(self, states: Array) -> Array:
        """Minus its Hessian times each column."""
        likelihood = self.likelihood
        return likelihood.through_centring(self.precision @ likelihood.centred(states))

    def noise(self, normal: Array) -> Array:
        """Columns whose covariance is minus its Hessian, from a normal number for each input."""
        likelihood = self.likelihood
        return likelihood.through_centring(likelihood.design.T @ (self.root @ normal))

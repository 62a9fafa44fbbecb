"""What an engine does with a Stan program: differentiate it, maximise it and sample it."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayespref.core.arrays import Array

STATISTICS = (
    "lp__",
    "accept_stat__",
    "stepsize__",
    "treedepth__",
    "n_leapfrog__",
    "divergent__",
    "energy__",
)
"""What Stan's sampler records of each iteration. Their columns follow."""
LOG_DENSITY, ACCEPTANCE, STEP_SIZE, TREE_DEPTH, N_STEPS, DIVERGENT, ENERGY = range(len(STATISTICS))

Tick = Callable[[int], None]
"""Called with the amount of work just done. It raises once the work is no longer wanted."""


@dataclass(frozen=True)
class Optimum:
    point: Array
    log_density: float
    has_settled: bool
    """False if the optimiser was still climbing when it ran out of iterations."""


@dataclass(frozen=True)
class Run:
    """A stretch of one NUTS chain: `adapt` iterations that tune the step size, then `draws`."""

    start: Array
    inverse_metric: Array
    """A matrix, or its diagonal. The engine never adapts it."""
    step_size: float
    adapt: int
    draws: int
    target_accept: float
    max_depth: int
    seed: int


class Program(Protocol):
    """A Stan program with its data. It can be pickled, and used from several threads at once."""

    def gradients(self, points: Array) -> tuple[Array, Array]:
        """The log density and its gradient at each point: -inf and zeros if Stan rejects it."""

    def maximize(self, start: Array, iterations: int, tick: Tick) -> Optimum:
        """Climb the log density by L-BFGS."""

    def sample(self, run: Run, tick: Tick) -> tuple[Array, Array]:
        """Run the No-U-Turn sampler. Returns its points, and a row of STATISTICS for each."""


def hessian_times(program: Program, point: Array, directions: Array, step: float = 1e-4) -> Array:
    """Minus the log density's Hessian times each row of `directions`, by forward differences."""
    gradients = program.gradients(np.vstack([point, point + step * directions]))[1]
    return (gradients[0] - gradients[1:]) / step


def principal_curvatures(
    program: Program, point: Array, columns: Array | slice = slice(None)
) -> tuple[Array, Array]:
    """The eigenvalues, least first, and eigenvectors of minus the Hessian in some `columns`."""
    curvature = hessian_times(program, point, np.eye(len(point))[columns])[:, columns]
    return np.linalg.eigh((curvature + curvature.T) / 2)


def n_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def as_json(data: dict[str, Any]) -> dict[str, Any]:
    """Stan data as lists and numbers. Stan writes every empty container as []."""
    return {
        name: np.asarray(value).tolist() if np.size(value) else [] for name, value in data.items()
    }

"""A Laplace approximation with importance resampling, for a model that subjects share.

Where the items' spread is learned, the other parameters are wider or narrower with it. So each of a
grid of spreads gets a Laplace approximation of its own, as in INLA.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from bayespref.core.arrays import Array
from bayespref.core.parameters import columns_of
from bayespref.engines import load_program
from bayespref.engines.base import Program
from bayespref.inference.approximation.hierarchical import STAGE
from bayespref.inference.approximation.likelihood import evaluated
from bayespref.inference.metric import hessian_times
from bayespref.inference.parallel import Workers
from bayespref.models.populations import Tuning
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of

PROPOSALS_PER_DRAW = 4
_MOST_ITERATIONS = 2000
_SHIFTS = 3
_SHIFT_DRAWS = 100
_LEAST_CURVATURE = 0.01
_MOST_GRIDDED = 150
_MOST_STEPS = 30
_NEWTON_STEPS = 4
_WIDEST_CELL = 0.25
_NEGLIGIBLE = 9.0
"""In the log of the spread, and in log density."""


@dataclass(frozen=True)
class Normal:
    """The rows of `root` are its axes. `log_mass` is that of the posterior, up to a constant."""

    centre: Array
    root: Array
    log_volume: float
    log_mass: float
    is_a_peak: bool

    @classmethod
    def at(cls, program: Program, centre: Array, free: Array) -> "Normal":
        """Over the entries that are `free`."""
        curvature = hessian_times(program, centre, np.eye(len(centre))[free])[:, free]
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        widths = sizes.clip(_LEAST_CURVATURE) ** -0.5
        root = np.zeros((len(free), len(centre)))
        root[:, free] = (axes * widths).T
        log_volume = float(np.log(widths).sum())
        height = float(program.gradients(centre[None])[0][0])
        return cls(centre, root, log_volume, height + log_volume, bool(sizes[0] > 0))


def proposals(
    problem: Problem,
    tuning: Tuning,
    start: Array,
    n: int,
    engine: str,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[Array, Array, Array, bool]:
    """Points, their log densities and log importance weights, and whether the mode was found."""
    program = load_program(program_of(problem, tuning=tuning), problem.shapes, engine)
    (mode,) = workers.run(program.maximize, [(start, _MOST_ITERATIONS)])
    workers.expect(STAGE, n + 2 * _SHIFTS * _SHIFT_DRAWS)
    whole = Normal.at(program, mode.point, np.arange(problem.size))
    normals = [whole]
    cell = np.zeros(problem.size)
    if problem.structure.residuals and problem.size <= _MOST_GRIDDED:
        (spread,) = columns_of(problem.shapes, ["item_log_spread"])
        cell[spread] = min(np.linalg.norm(whole.root[:, spread]) / 2, _WIDEST_CELL)
        normals = _along_the_spread(program, mode.point, cell)
    log_shares = log_softmax([normal.log_mass for normal in normals])
    heaviest = normals[log_shares.argmax()]
    skew = _towards_the_mean(program, heaviest.centre, heaviest.root, rng, workers)
    skew -= heaviest.centre

    # Student's t has safer tails. In many dimensions, few degrees of freedom would waste draws.
    size = len(heaviest.root)
    df = 6 + 2 * size
    noise = rng.standard_normal((n, size)) / np.sqrt(rng.chisquare(df, (n, 1)) / df)
    log_proposal = -(df + size) / 2 * np.log1p(np.vecdot(noise, noise) / df)
    points = skew + rng.uniform(-0.5, 0.5, (n, 1)) * cell
    which = rng.choice(len(normals), n, p=np.exp(log_shares))
    for position, normal in enumerate(normals):
        points[which == position] += normal.centre + noise[which == position] @ normal.root
        log_proposal[which == position] += log_shares[position] - normal.log_volume
    density = np.nan_to_num(evaluated(program, points, workers)[0], nan=-np.inf)
    return points, density, density - log_proposal, mode.has_settled and whole.is_a_peak


def _along_the_spread(program: Program, mode: Array, cell: Array) -> list[Normal]:
    """One for each step of a `cell` up and down from the mode, until the mass is negligible."""
    free = np.flatnonzero(cell == 0)
    normals = [Normal.at(program, mode, free)]
    for step in (cell, -cell):
        normal = normals[0]
        for _ in range(_MOST_STEPS):
            centre = normal.centre + step
            for _ in range(_NEWTON_STEPS):
                slope = normal.root @ program.gradients(centre[None])[1][0]
                centre = centre + np.nan_to_num(slope).clip(-2, 2) @ normal.root
            normal = Normal.at(program, centre, free)
            if not normal.log_mass > max(other.log_mass for other in normals) - _NEGLIGIBLE:
                break
            normals.append(normal)
    return normals


def _towards_the_mean(
    program: Program, centre: Array, root: Array, rng: np.random.Generator, workers: Workers
) -> Array:
    """Newton's steps on the mean gradient, since a skewed posterior's mass lies off its mode."""
    moves = rng.standard_normal((_SHIFT_DRAWS, len(root))) @ root
    for _ in range(_SHIFTS):
        gradients = evaluated(program, np.vstack([centre + moves, centre - moves]), workers)[1]
        step = np.nan_to_num(root @ gradients.mean(0)).clip(-1, 1)
        centre = centre + 0.7 * step @ root
    return centre

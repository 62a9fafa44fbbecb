"""Where chains start: among an approximation's draws, or at the modes that a search finds."""

import numpy as np

from bayespref.core.arrays import Array, Values, take_draws
from bayespref.core.parameters import unpack
from bayespref.engines import load_program
from bayespref.errors import DataError
from bayespref.inference.approximation.hierarchical import N_CHAINS, Hierarchy
from bayespref.inference.approximation.subjects import Subjects
from bayespref.inference.chains import Plan, Sampler
from bayespref.inference.metric import rough_curvature
from bayespref.inference.modes import distinct_optima
from bayespref.inference.parallel import Workers
from bayespref.inference.search import Init, default_starts, search
from bayespref.models.approximable import reason_against
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.results.approximation import MOST_MISFIT, PoorApproximation

_USUAL_STARTS = 8
_RIVAL = 12.0
_CLOSE_RIVAL = 4.0
"""A mode within this much log density of the best gets one of the chains, or an extra one."""
_MOST_RIVALS = 8
_LARGE = 15_000
_N_DRAWS = 600


def started_sampler(
    problem: Problem,
    plan: Plan,
    starts: int | None,
    init: Init,
    rng: np.random.Generator,
    workers: Workers,
) -> Sampler:
    if plan.prior_only:
        sampler = Sampler(problem, plan, True, rng, workers)
        sampler.start_at(rng.uniform(-1, 1, (plan.chains, problem.size)))
        return sampler
    is_free = starts is None and init is None and plan.warmup is None
    if is_free and (centred := _approximate_draws(problem, plan, rng, workers.local())):
        some = take_draws(centred, slice(plan.chains))
        sampler = Sampler(problem, plan, problem.strains_tails_at(some), rng, workers)
        sampler.start_among(centred)
        return sampler
    joint, raw, strains_tails = modes_of(problem, plan, starts, init, rng, workers)
    sampler = Sampler(problem, plan, strains_tails, rng, workers)
    sampler.start_at_modes(joint, raw)
    return sampler


def _approximate_draws(
    problem: Problem, plan: Plan, rng: np.random.Generator, workers: Workers
) -> Values | None:
    """Centred ones, if the problem is large enough for them to pay and they seem good."""
    is_large = problem.work >= _LARGE and plan.chains <= _N_DRAWS // 20
    if not (is_large and problem.has_own_scores) or reason_against(problem):
        return None
    try:
        # Any start gives the same posterior, so this spares CmdStan two compilations.
        hierarchy = Hierarchy(problem, "stanli", rng, workers)
        shared = hierarchy.shared(_N_DRAWS // N_CHAINS)
        if not (shared.has_converged and shared.misfit < MOST_MISFIT):
            return None
        subjects = Subjects(hierarchy.marginal, _N_DRAWS, rng, workers)
        return subjects.completed(np.vstack(list(shared.points)), slice(None))
    except (DataError, PoorApproximation, np.linalg.LinAlgError, RuntimeError):  # Stan's is last.
        return None


def modes_of(
    problem: Problem,
    plan: Plan,
    starts: int | None,
    init: Init,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[Problem, Values, bool]:
    """The MAP problem, a raw mode for each chain, and whether they need exact tails."""
    joint = Problem(problem.model, problem.data, "map")
    program = load_program(program_of(joint), joint.shapes, plan.engine)
    usual = min(default_starts(joint, init), _USUAL_STARTS * joint.structure.search.start_factor**2)
    found = search(joint, program, starts or usual, init, rng, workers, may_persist=not starts)
    points = np.array([optimum.point for optimum in found])
    drops = found[0].log_density - np.array([optimum.log_density for optimum in found])
    modes = points[_chosen(joint, points, drops, plan.chains)]

    curvature = unpack(rough_curvature(program, modes[0], rng)[None], joint.shapes)
    raw = joint.structure.search.match_modes(
        unpack(modes, joint.shapes), {name: block[0] for name, block in curvature.items()}
    )
    if problem.structure.anchor and joint.structure.anchor:
        problem.structure.anchor.hold_as(joint.structure.anchor)
    return joint, raw, joint.strains_tails(modes)


def _chosen(joint: Problem, points: Array, drops: Array, n_chains: int) -> Array:
    """The optimum that each chain starts at. They come best first."""
    rivals = np.unique(distinct_optima(joint, points[drops < _RIVAL]))
    n_close = min(int((drops[rivals] < _CLOSE_RIVAL).sum()), _MOST_RIVALS)
    return np.resize(rivals, max(n_chains, n_close) if n_chains > 1 else 1)

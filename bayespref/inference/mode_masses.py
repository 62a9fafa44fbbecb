"""From the draws of one or more regions to a posterior with weighted modes."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from bayespref.core.arrays import Array, Values, take_draws
from bayespref.inference.conflicts import conflicts
from bayespref.inference.draws import Draws
from bayespref.inference.modes import groups_of_chains, mode_of_draws
from bayespref.inference.prior_conflicts import N_DRAWS, prior_conflicts
from bayespref.models.problem import LOG_PRIOR, Problem
from bayespref.results import Posterior, solution_of
from bayespref.results.diagnostics import Diagnostics, over_modes

_LEAST_WEIGHT = 0.01


def posterior_of(
    problem: Problem, regions: list[Draws], *, can_weigh: bool = True, **about: Any
) -> Posterior:
    """`about` has the engine, the seed and whether it is only the prior.

    Unless their source `can_weigh` modes by its density, only the draws' numbers weigh them.
    """
    restarts = [n for region in regions for n in region.sampler.restarts]

    def built(
        values: Values, statistics: Array, health: Diagnostics, *remarks: str, **more: Any
    ) -> Posterior:
        health = replace(health, restarts=len(restarts), discarded_divergences=sum(restarts))
        warnings = [*filter(None, [*remarks, health.advice])]
        values = problem.mixture.completed(values, about["prior_only"])
        if not about["prior_only"]:
            shown = solution_of(more["modes"][0]).values if "modes" in more else values
            warnings += conflicts(problem, values) + problem.mixture.warnings(shown) + of_priors
        return Posterior(
            problem,
            values,
            warnings=warnings,
            statistics=statistics,
            diagnostics=health,
            **about,
            **more,
        )

    regions = _without_repeats(problem, regions)
    modes, weights = _weighed(regions)
    has_priors = LOG_PRIOR in modes[0].values and not about["prior_only"]
    of_priors = prior_conflicts(problem, modes[0].centred(N_DRAWS)) if has_priors else []
    if len(modes) == 1:
        return built(modes[0].values, modes[0].statistics, modes[0].diagnostics)
    alone = [
        built(
            mode.values,
            mode.statistics,
            mode.diagnostics,
            f"This is mode {n} alone, with {weight:.0%} of the weight.",
            weight=float(weight),
        )
        for n, (mode, weight) in enumerate(zip(modes, weights, strict=True))
    ]
    have_crossed = len(regions) == 1 and regions[0].shortfall <= 1
    if have_crossed:
        values = regions[0].values
        statistics = regions[0].statistics
        health = regions[0].diagnostics
    else:
        values, statistics = _mixture(
            problem, modes, weights, max(len(one.chain) for one in regions)
        )
        health = over_modes([mode.diagnostics for mode in modes])
    advice = f"{_in_words(weights, have_crossed)} {health.advice}".strip()
    if not (have_crossed or can_weigh):
        advice += (
            " Those shares only say where the chains happened to be, so do not rely on predictions."
        )
    health = replace(
        health, ok=health.ok and (have_crossed or can_weigh), has_several_modes=True, advice=advice
    )
    return built(values, statistics, health, modes=alone)


def _without_repeats(problem: Problem, regions: list[Draws]) -> list[Draws]:
    """Chains that were sampled apart may meet after all. The healthiest then stands for them."""
    if len(regions) == 1:
        return regions
    equally_many = [_evenly(one.values, 1000) for one in regions]
    region = np.repeat(np.arange(len(regions)), 1000)
    mode = mode_of_draws(problem, problem.structure.align(_joined(equally_many)), region)
    groups = groups_of_chains(mode, region)
    return [min((regions[n] for n in group), key=lambda one: one.shortfall) for group in groups]


def _weighed(regions: list[Draws]) -> tuple[list[Draws], Array]:
    """The modes that matter, heaviest first, and their shares of the posterior's mass."""
    modes = [mode for region in regions for mode in region.modes]
    if len(modes) == 1:
        return modes, np.ones(1)
    log_masses = []
    for region in regions:
        own = np.array([mode.log_mass for mode in region.modes])
        if len(own) > 1 and region.shortfall <= 1:  # Chains that cross freely weigh modes exactly.
            shares = np.array([len(mode.chain) for mode in region.modes]) / len(region.chain)
            own = logsumexp(own) + np.log(shares)
        log_masses += list(own)
    weights = softmax(log_masses)
    kept = [n for n in np.argsort(-weights) if weights[n] >= _LEAST_WEIGHT]
    return [modes[n] for n in kept], weights[kept] / weights[kept].sum()


def _mixture(
    problem: Problem, modes: list[Draws], weights: Array, n_draws: int
) -> tuple[Values, Array]:
    """Draws of every mode in proportion to its weight, one mode after another."""
    n_chains = len(modes[0].points)
    counts = np.diff(np.round(n_draws * np.r_[0, weights.cumsum()]).astype(int))
    drawn = _joined(
        [
            _evenly(mode.values | {"": np.vstack(list(mode.statistics))}, count)
            for mode, count in zip(modes, counts, strict=True)
        ]
    )
    statistics = drawn.pop("").reshape(n_chains, n_draws // n_chains, -1)
    heaviest = {name: value.mean(0, keepdims=True) for name, value in modes[0].values.items()}
    return problem.structure.align(drawn, heaviest), statistics


def _evenly(values: Values, count: int) -> Values:
    n_draws = len(next(iter(values.values())))
    return take_draws(values, np.arange(count) * n_draws // count)


def _joined(parts: list[Values]) -> Values:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _in_words(weights: Array, have_crossed: bool) -> str:
    remedy = "features, or another number of dimensions or segments"
    shares = ", ".join(f"{weight:.0%}" for weight in weights)
    how = "counted from the draws" if have_crossed else "approximate, as no chain mixed them well"
    return (
        f"The posterior has several modes: {len(weights)} quite different solutions fit the data. "
        f"Their shares of its mass are {shares} ({how}). Tables and pictures show the heaviest, "
        f"and predictions use them all. Look at each in .modes, or try {remedy}."
    )

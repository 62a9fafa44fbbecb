"""The stanli engine: Stan in one wheel, with no compiler to install."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import numpy as np
import stanli
from scipy.optimize import minimize

from bayespref.core.arrays import Array
from bayespref.engines.base import STATISTICS, Optimum, Run, Tick, as_json

_COMPILER_LOCK = threading.Lock()
_WORK_PER_STRETCH = 8e7


@lru_cache(maxsize=64)
def _compiled(code: str) -> str:
    with _COMPILER_LOCK:
        return stanli.stan_to_mir(code)


class StanliProgram:
    """A `Program` that stanli runs in this process."""

    def __init__(self, code: str, data: dict[str, Any]) -> None:
        self._mir = _compiled(code)
        self._data = json.dumps(as_json(data), separators=(",", ":"))
        self._idle: list[stanli.Model] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": []}

    @contextmanager
    def _model(self) -> Iterator[stanli.Model]:
        """A model serves one thread at a time, so another is loaded when all are busy."""
        try:
            model = self._idle.pop()
        except IndexError:
            model = stanli.Model(mir=self._mir, data=self._data)
        try:
            yield model
        finally:
            self._idle.append(model)

    def gradients(self, points: Array) -> tuple[Array, Array]:
        with self._model() as model:
            densities, gradients = zip(*(evaluate(model, point) for point in points), strict=True)
        return np.array(densities), np.array(gradients)

    def maximize(self, start: Array, iterations: int, tick: Tick) -> Optimum:
        with self._model() as model:
            return maximized(partial(evaluate, model), start, iterations, tick)

    def sample(self, run: Run, tick: Tick) -> tuple[Array, Array]:
        # stanli heeds Ctrl-C only on the main thread, so a chain runs in short stretches. Their
        # length depends on the size of the data, not on the clock, to keep results reproducible.
        stretch = int(np.clip(_WORK_PER_STRETCH / len(self._data), 10, 500))
        seeds = np.random.default_rng(run.seed)
        columns = [stanli.SAMPLER_COLUMNS.index(name) for name in STATISTICS]
        points = []
        statistics = []
        start = run.start
        step_size = run.step_size
        adapt = run.adapt
        with self._model() as model:
            for done in range(0, run.draws, stretch):
                draws = min(stretch, run.draws - done)
                fit = model.sample(
                    chains=1,
                    seed=int(seeds.integers(2**31)),
                    warmup=adapt,
                    samples=draws,
                    adapt_engaged=adapt > 0,
                    inits=start,
                    metric="dense_e" if run.inverse_metric.ndim == 2 else "diag_e",
                    inv_metric=run.inverse_metric,
                    step_size=step_size,
                    delta=run.target_accept,
                    max_depth=run.max_depth,
                    refresh=0,
                )
                points.append(fit.draws()[0])
                statistics.append(fit.sampler_stats[0][:, columns])
                tick(adapt + draws)
                start = points[-1][-1]
                step_size = float(fit.stepsize[0])
                adapt = 0
        return np.vstack(points), np.vstack(statistics)


def maximized(
    density: Callable[[Array], tuple[float, Array]], start: Array, iterations: int, tick: Tick
) -> Optimum:
    """Maximise a function that gives a log density and its gradient, by SciPy's L-BFGS-B.

    stanli's own optimiser has fixed tolerances, and returns nothing if its line search fails.
    """
    # The tolerances are absolute below 1, which tiny counts would otherwise meet at once.
    unit = float(np.clip(abs(density(start)[0]), 1e-30, 1))

    def objective(point: Array) -> tuple[float, Array]:
        tick(0)
        height, gradient = density(point)
        return -max(height, -1e100) / unit, -gradient / unit

    limits = {"maxiter": iterations, "maxfun": 2 * iterations}
    tolerances = {"ftol": 1e-13, "gtol": 1e-7, "maxcor": 20}
    found = minimize(objective, start, jac=True, method="L-BFGS-B", options=limits | tolerances)
    return Optimum(found.x, -found.fun * unit, has_settled=found.status != 1)


def evaluate(model: stanli.Model, point: Array) -> tuple[float, Array]:
    """The log density and its gradient at a point: -inf and zeros if either is not finite."""
    try:
        density, gradient = model.log_prob_grad(point)
    except RuntimeError:  # Stan's way of saying that the density is zero here.
        return -np.inf, np.zeros_like(point)
    if not np.isfinite(density + gradient.sum()):
        return -np.inf, np.zeros_like(point)
    return density, gradient

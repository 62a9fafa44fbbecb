"""The CmdStan engine: the same programs, compiled to C++ by the user's own CmdStan."""

import hashlib
import json
import logging
import os
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import cmdstanpy
import numpy as np
from filelock import FileLock

from bayespref.core.arrays import Array
from bayespref.core.parameters import Shapes, unpack
from bayespref.core.process import cache_folder
from bayespref.engines.base import STATISTICS, Optimum, Run, Tick, as_json

_OLDEST = (2, 37)
_DIGITS = 17
_MOST_QUOTED = 1500
_HOW_TO_INSTALL = (
    'Install it with "python -m cmdstanpy.install_cmdstan" (this needs a C++ compiler) or '
    '"conda install -c conda-forge cmdstan", or set CMDSTAN to an installation. The default '
    'engine, "stanli", needs none of this.'
)


def installation() -> tuple[str, tuple[int, ...]]:
    """The path and version of a usable CmdStan."""
    try:
        path = cmdstanpy.cmdstan_path()
    except ValueError:
        setting = os.environ.get("CMDSTAN")
        where = f" at {setting!r}, where CMDSTAN points" if setting else ""
        raise RuntimeError(f"CmdStan was not found{where}. {_HOW_TO_INSTALL}") from None
    version = cmdstanpy.cmdstan_version() or ()
    if version and version < _OLDEST:
        found, needed = (".".join(map(str, numbers)) for numbers in (version, _OLDEST))
        raise RuntimeError(f"CmdStan {found} is older than {needed}. {_HOW_TO_INSTALL}")
    return path, version


def executable(code: str) -> Path:
    """Compile a program, once per user, text and CmdStan, however many processes ask."""
    digest = hashlib.sha256((repr(installation()) + code).encode())
    folder = cache_folder() / digest.hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / ("model.exe" if os.name == "nt" else "model")
    with FileLock(folder / "lock"):
        if not target.exists():
            # Built aside and then moved, so that an interrupted build is never taken for whole.
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                source = Path(scratch, "model.stan")
                source.write_text(code, encoding="utf-8")
                Path(_built(source)).replace(target)
    return target


def _built(source: Path) -> str:
    try:
        return cmdstanpy.compile_stan_file(source)
    except (ValueError, RuntimeError) as error:
        raise RuntimeError(
            "CmdStan could not build the program. conda-forge's CmdStan links only inside its "
            'activated environment, so for that one start Python by "micromamba run" or "conda '
            f'run". {str(error)[-_MOST_QUOTED:]}'
        ) from None


def compiled(code: str) -> cmdstanpy.CmdStanModel:
    return _model(code, installation()[0], os.environ.get("BAYESPREF_CACHE"))


@cache
def _model(code: str, cmdstan: str, cache_setting: str | None) -> cmdstanpy.CmdStanModel:
    """The last two arguments only key the cache."""
    # cmdstanpy narrates every run unless its logger has a handler; errors still raise.
    logger = logging.getLogger("cmdstanpy")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    return cmdstanpy.CmdStanModel(exe_file=executable(code))


class CmdStanProgram:
    """A `Program` that starts a CmdStan process for each call."""

    def __init__(self, code: str, data: dict[str, Any], shapes: Shapes) -> None:
        self._code = code
        self._data = json.dumps(as_json(data))
        self._shapes = shapes
        compiled(code)  # Any failure to build should come before the work starts.

    def _files(self, folder: str, start: Array) -> dict[str, Any]:
        """The arguments of a run in `folder` that begins at `start`."""
        blocks = unpack(start[None], self._shapes)
        raw = {name: block[0] for name, block in blocks.items()}
        data = Path(folder, "data.json")
        inits = Path(folder, "inits.json")
        data.write_text(self._data, encoding="utf-8")
        inits.write_text(json.dumps(as_json(raw)), encoding="utf-8")
        return {"data": str(data), "inits": str(inits), "output_dir": folder, "sig_figs": _DIGITS}

    def gradients(self, points: Array) -> tuple[Array, Array]:
        try:
            densities, gradients = self._gradients(points)
        except RuntimeError:  # One point of zero density ends the whole run.
            if len(points) == 1:
                return np.array([-np.inf]), np.zeros(points.shape)
            first, second = (self.gradients(half) for half in np.array_split(points, 2))
            return np.concatenate([first[0], second[0]]), np.vstack([first[1], second[1]])
        is_finite = np.isfinite(densities + gradients.sum(1))
        return np.where(is_finite, densities, -np.inf), np.where(is_finite[:, None], gradients, 0)

    def _gradients(self, points: Array) -> tuple[Array, Array]:
        # Given as a CSV of draws, all the points take one process.
        names = [
            ".".join([name, *(str(n + 1) for n in reversed(entry))])
            for name, shape in self._shapes.items()
            for entry in np.ndindex(shape[::-1])
        ]
        with tempfile.TemporaryDirectory() as folder:
            given = Path(folder, "points.csv")
            header = ",".join(["lp__", *names])
            rows = np.pad(points, [(0, 0), (1, 0)])
            np.savetxt(given, rows, "%.17g", ",", header=header, comments="")
            data = self._files(folder, points[0])["data"]
            table = compiled(self._code).log_prob(given, data, sig_figs=_DIGITS).to_numpy(float)
        return table[:, 0], table[:, 1:]

    def maximize(self, start: Array, iterations: int, tick: Tick) -> Optimum:
        tick(0)
        if self.gradients(start[None])[0][0] == -np.inf:
            return Optimum(start, -np.inf, has_settled=True)
        with tempfile.TemporaryDirectory() as folder:
            fit = compiled(self._code).optimize(
                **self._files(folder, start),
                seed=1,
                algorithm="lbfgs",
                iter=iterations,
                history_size=20,
                tol_rel_obj=500.0,
                tol_rel_grad=1.0,
                tol_grad=1e-7,
                require_converged=False,
            )
            log = "".join(path.read_text() for path in Path(folder).glob("*stdout*"))
            row = dict(zip(fit.column_names, fit.optimized_params_np, strict=True))
        point = np.array([value for name, value in row.items() if not name.endswith("__")])
        return Optimum(point, row["lp__"], has_settled="Maximum number of iterations" not in log)

    def sample(self, run: Run, tick: Tick) -> tuple[Array, Array]:
        tick(0)
        adaptation: dict[str, Any] = {"adapt_engaged": False}
        if run.adapt:
            # All in the last phase, which tunes only the step size. An empty window after a
            # first phase would still end, and overwrite the metric.
            adaptation = {
                "adapt_delta": run.target_accept,
                "adapt_init_phase": 0,
                "adapt_metric_window": 0,
                "adapt_step_size": run.adapt,
            }
        with tempfile.TemporaryDirectory() as folder:
            fit = compiled(self._code).sample(
                **self._files(folder, run.start),
                **adaptation,
                chains=1,
                seed=run.seed,
                iter_warmup=run.adapt,
                iter_sampling=run.draws,
                inv_metric=run.inverse_metric,
                step_size=run.step_size,
                max_treedepth=run.max_depth,
                show_progress=False,
            )
            draws = fit.draws()[:, 0]
            names = list(fit.column_names)
        tick(run.adapt + run.draws)
        is_parameter = [not name.endswith("__") for name in names]
        return draws[:, is_parameter], draws[:, [names.index(name) for name in STATISTICS]]

"""Running a Stan program as it is written, with Stan's own warm-up, and reading what it drew."""

import json
import re
import tempfile
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values
from bayespref.engines.base import STATISTICS, n_cores
from bayespref.errors import DataError

_COMMENT_OR_STRING = re.compile(r'/\*.*?\*/|//[^\n]*|"[^"\n]*"', re.DOTALL)
_DIGITS = 12
_ONE_STILL_DRAW = {
    "chains": 1,
    "warmup": 0,
    "samples": 1,
    "adapt_engaged": False,
    "step_size": 1e-300,
    "max_depth": 1,
}
"""stanli gives a program's variables only for draws. With these options a draw is its start."""


@dataclass(frozen=True)
class Outputs:
    """What a run gave.

    Attributes:
        variables: All of the program's, with the draws of all chains on the first axis.
        statistics: Chains by draws by STATISTICS.
        max_depth, target_accept: The sampler's settings, as far as they are known.
    """

    variables: Values
    statistics: Array
    max_depth: int
    target_accept: float | None = None


@dataclass(frozen=True)
class Settings:
    """The arguments of `StanProgram.sample`."""

    chains: int
    draws: int
    warmup: int
    target_accept: float
    max_depth: int
    seed: int
    progress: bool


def require_compilable(code: str) -> None:
    import stanli

    try:
        stanli.stan_to_mir(code)
    except RuntimeError as error:
        reason = str(error).replace(" in 'string',", " in").strip()
        raise ValueError(f"Stan cannot compile this program. {reason}") from None


def parameter_words(code: str) -> set[str]:
    """Every word in the parameters block, which includes the names of all parameters."""
    block = re.search(r"(?:^|\})\s*parameters\s*\{([^{}]*)", _blanked(code))
    return set(re.findall(r"\w+", block[1])) if block else set()


def statements_about(names: set[str], code: str) -> list[str]:
    """Those of the model block that mention any of these variables, without their spaces."""
    block = re.search(r"(?s)\bmodel\s*\{(.*?)(?:\bgenerated\s+quantities\b|\Z)", _blanked(code))
    return [
        "".join(statement.split())
        for statement in re.split(r"[;{}]", block[1] if block else "")
        if names.intersection(re.findall(r"\w+", statement))
    ]


def _blanked(code: str) -> str:
    """With spaces in place of comments and strings, so that positions stay the same."""
    return _COMMENT_OR_STRING.sub(lambda found: " " * len(found[0]), code)


class Loaded:
    """A program in stanli. A *point* holds its unconstrained parameters."""

    def __init__(self, code: str, data: dict[str, Any]) -> None:
        import stanli

        if threading.current_thread() is not threading.main_thread():
            raise RuntimeError(
                "stanli can crash if it runs a program of your own on any thread but the main "
                'one. Run it there, or sample with engine="cmdstan".'
            )
        self._code = code
        self._data = data
        try:
            self.model = stanli.Model(stan_code=code, data=json.dumps(data))
        except RuntimeError as error:
            raise _failure(error) from None
        names = (entry.split("[")[0] for entry in self.model.constrained_names)
        self.parameters = list(dict.fromkeys(names))

    def variables(self, points: Array) -> Values:
        """All of the program's variables at these points."""
        fits = [self._run(inits=point, **_ONE_STILL_DRAW) for point in points]
        return {name: np.concatenate([fit[name] for fit in fits]) for name in fits[0].variables}

    def start(self, known: Values, seed: int) -> Array:
        """A point with these values. Other parameters, and any that do not fit, start near 0."""
        fit = self._run(seed=seed, init_radius=0.5, **_ONE_STILL_DRAW)
        values = {name: fit[name][0] for name in self.parameters if name in fit.variables}
        point = self.model.unconstrain(values)
        for name in [name for name in values if name in known]:
            try:
                moved = self.model.unconstrain(values | {name: known[name]})
            except ValueError:  # The user has changed its size or its limits.
                continue
            if np.isfinite(moved).all():
                values[name] = known[name]
                point = moved
        return point

    def sample(self, inits: Sequence[Values], settings: Settings) -> Outputs:
        starts = [self.start(init, settings.seed + n) for n, init in enumerate(inits)]
        fit = self._run(
            chains=settings.chains,
            seed=settings.seed,
            warmup=settings.warmup,
            samples=settings.draws,
            delta=settings.target_accept,
            max_depth=settings.max_depth,
            inits=np.array(starts),
            parallel_chains=n_cores(),
            refresh=(settings.warmup + settings.draws) // 2 if settings.progress else 0,
        )
        return replace(outputs_of(fit), target_accept=settings.target_accept)

    def without_model(self) -> "Loaded":
        """The same parameters with no model block. Its density is the constraints' Jacobian."""
        block = re.search(r"\bmodel\s*\{", _blanked(self._code))
        return Loaded(self._code[: block.start()] if block else self._code, self._data)

    def _run(self, **options: Any) -> Any:
        try:
            return self.model.sample(**{"refresh": 0} | options)
        except RuntimeError as error:
            raise _failure(error) from None


def _failure(error: RuntimeError) -> RuntimeError:
    """stanli's error, with what to do about it."""
    if missing := re.search(r"unknown data variable (\w+)", str(error)):
        return RuntimeError(
            f"The program declares the data {missing[1]!r}, which it was not given. Pass them as "
            f'with_code(text, data={{"{missing[1]}": ...}}).'
        )
    return RuntimeError(
        f"stanli could not run this program: {str(error).rstrip('.')}. CmdStan "
        '(engine="cmdstan") runs more of the language, and names the line at fault.'
    )


def sample(
    code: str, data: dict[str, Any], inits: Sequence[Values], settings: Settings, engine: str
) -> Outputs:
    if engine == "stanli":
        return Loaded(code, data).sample(inits, settings)
    from bayespref.engines.cmdstan import compiled

    with tempfile.TemporaryDirectory() as folder:
        fit = compiled(code).sample(
            data,
            chains=settings.chains,
            parallel_chains=n_cores(),
            seed=settings.seed,
            inits=list(inits),
            iter_warmup=settings.warmup,
            iter_sampling=settings.draws,
            adapt_delta=settings.target_accept,
            max_treedepth=settings.max_depth,
            output_dir=folder,
            sig_figs=_DIGITS,
            show_progress=settings.progress,
        )
        return replace(outputs_of(fit), target_accept=settings.target_accept)


def maximize_in_cmdstan(code: str, data: dict[str, Any], init: Values, jacobian: bool) -> Values:
    from bayespref.engines.cmdstan import compiled

    with tempfile.TemporaryDirectory() as folder:
        found = compiled(code).optimize(
            data,
            jacobian=jacobian,
            seed=1,
            inits=init,
            output_dir=folder,
            sig_figs=17,
            require_converged=False,
        )
        return {name: np.asarray(value) for name, value in found.stan_variables().items()}


def outputs_of(draws: object) -> Outputs:
    """From what stanli or cmdstanpy returned, or from CmdStan's output files."""
    import stanli

    if isinstance(draws, stanli.Fit):
        columns = [stanli.SAMPLER_COLUMNS.index(name) for name in STATISTICS]
        variables = {name: draws[name] for name in draws.variables}
        return Outputs(variables, draws.sampler_stats[..., columns], draws.max_depth)
    import cmdstanpy

    if isinstance(draws, str | PathLike):
        try:
            draws = cmdstanpy.from_output_files(Path(draws).expanduser())
        except (ValueError, OSError, KeyError, IndexError, RuntimeError) as error:
            raise DataError(f"That is not the output of one run of CmdStan. {error}") from None
    if not isinstance(draws, cmdstanpy.CmdStanMCMC):
        raise TypeError(
            "draws must be what the sample() of cmdstanpy or of stanli returned, or the folder of "
            f"CmdStan's output files, not {type(draws).__name__}."
        )
    method = draws.method_variables()
    if not method.keys() >= {*STATISTICS}:
        raise DataError("These draws are not from Stan's No-U-Turn sampler.")
    n_kept = draws.num_draws_sampling  # Any warm-up that was saved comes first.
    statistics = np.stack([method[name][-n_kept:].T for name in STATISTICS], axis=-1)
    variables = {name: np.asarray(value, float) for name, value in draws.stan_variables().items()}
    return Outputs(variables, statistics, draws.config.method_config.max_depth or 10)

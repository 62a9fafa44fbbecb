"""The Stan program of a fit: to read, to change, to run anywhere, and to bring back."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Values
from bayespref.core.parameters import METHODS
from bayespref.data import Judgments
from bayespref.engines import as_written, engine_name
from bayespref.engines.base import as_json
from bayespref.errors import (
    DataError,
    listing,
    option,
    require_between,
    require_flag,
    require_option,
    require_whole,
)
from bayespref.inference.drift import with_held_parts
from bayespref.inference.optimization import find_optimum
from bayespref.inference.program_fits import estimate_from, posterior_from, read_back
from bayespref.inference.running import RunOptions, announced, is_watched, settled_seed
from bayespref.inference.sampler import USUAL_DEPTH, Plan, Sampler
from bayespref.inference.sampling import started_sampler
from bayespref.io.files import FilePath
from bayespref.io.labels import positions
from bayespref.models import Model
from bayespref.models.base import as_modelled
from bayespref.models.edit import Edit
from bayespref.models.grids import dispersion_ratio, with_grid_for
from bayespref.models.problem import Problem
from bayespref.models.programs import Form
from bayespref.results import Estimate, Posterior
from bayespref.results.writing import open_folder

_FEWEST_DRAWS = 10
_LEAST_GRID_RATIO = 9
"""An exported program cannot refine its grid, so it leaves room for its dispersions to part."""


@dataclass(frozen=True)
class StanProgram:
    """A Stan program that stands alone. Print it to read it.

    Attributes:
        code: Its text.
        data: Its data, as lists and numbers. Items and subjects are numbered from 1, in the order
            of `data.items` and `data.subjects`.
        inits: Values of its parameters to start from. A map may have several modes, and these
            lie near the best that was found.
    """

    code: str
    data: dict[str, Any] = field(repr=False)
    inits: dict[str, Any] = field(repr=False)
    _form: Form = field(repr=False, compare=False, default=None)  # type: ignore[assignment]

    @property
    def files(self) -> dict[str, bytes]:
        """What `write` writes, by name."""
        return {"model.stan": self.code.encode(), "data.json": json.dumps(self.data).encode()}

    def write(self, folder: FilePath, *, overwrite: bool = False) -> list[Path]:
        """Write model.stan and data.json.

        Args:
            folder: It is made if need be.
            overwrite: Replace those files even if you have edited them.

        Returns:
            The two files.
        """
        require_flag("overwrite", overwrite)
        with open_folder(folder, overwrite) as out:
            return out.add_all(self.files, None)

    def with_code(self, text: str, *, data: Mapping[str, Any] | None = None) -> "StanProgram":
        """The same model and data, with a program that you have edited.

        Keep the names and sizes of the built-in parameters, and keep `log_lik` true to the
        likelihood. New variables join the fit's `idata`, and its `coefficients` or `subjects`. An
        axis that is declared with the size `n_items` or `n_subjects` gets their labels.

        A generated quantity that is named like the answers' data with `_rep` after it, such as
        `outcome_rep`, holds simulated answers for `check` and ArviZ.

        Args:
            text: The whole program.
            data: Values for any data that you have declared. A Series or a table that is labelled
                by the items or the subjects is put into their order.

        Returns:
            A new `StanProgram`.

        Raises:
            ValueError: If Stan cannot compile it. The message names the line.

        Examples:
            >>> program = bp.stan_program(bp.Scale(), bp.datasets.analgesics(), plain=True)
            >>> code = program.code.replace("normal(0, prior_scale)", "cauchy(0, 1)")
            >>> program.with_code(code).sample(seed=1).diagnostics.ok
            True
        """
        if not isinstance(text, str):
            raise TypeError(f"text must be a program's text, not {type(text).__name__}.")
        if taken := [name for name in data or () if name in self._form.program.data]:
            raise ValueError(f"The program already has the data {listing(taken)}. Use new names.")
        as_written.require_compilable(text)
        added = {name: self._in_order(name, value) for name, value in (data or {}).items()}
        return replace(self, code=text, data=self.data | as_json(added))

    def _in_order(self, name: str, given: Any) -> Any:
        """Rows that are labelled by the items or the subjects, in the program's order."""
        if not isinstance(given, pd.Series | pd.DataFrame):
            return given
        data = self._form.problem.data
        for labels in (data.items, data.subjects):
            if len(labels) == len(given) and ((rows := positions(labels, given.index)) >= 0).all():
                return given.iloc[rows]
        if not pd.api.types.is_integer_dtype(given.index):
            raise DataError(
                f"The labels of {name!r} are neither the items' nor the subjects', so their order "
                "is unknown. Pass a list or an array."
            )
        return given

    def sample(
        self,
        *,
        chains: int = 4,
        draws: int = 1000,
        warmup: int = 1000,
        target_accept: float = 0.95,
        max_depth: int = USUAL_DEPTH,
        seed: int | None = None,
        engine: str | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """Run this program with Stan's own warm-up, from the built-in model's modes.

        Args:
            chains: The number of chains.
            draws, warmup: Iterations per chain to keep, and to tune the sampler with.
            target_accept: Nearer 1 takes smaller steps, which is slower but avoids divergences.
            max_depth: The limit on an iteration's steps, as a power of two.
            seed: Makes the result repeatable.
            engine: "stanli" or "cmdstan". By default BAYESPREF_ENGINE, or else "stanli".
            progress: Whether to show a progress bar. By default only in a terminal or notebook.

        Returns:
            A `Posterior`, aligned and diagnosed, which keeps the program as its `code`.
        """
        require_whole("chains", chains)
        require_whole("draws", draws, least=_FEWEST_DRAWS)
        require_whole("warmup", warmup, least=50)
        require_whole("max_depth", max_depth)
        require_between("target_accept", target_accept, 0, 1)
        self._require_posterior()
        engine = engine_name(engine)
        seed = settled_seed(seed)
        form = self._form
        problem = form.problem
        n_scores = problem.mixture.n_components * (len(problem.cells) + len(problem.data.tasks))
        limits.require_memory(
            chains * draws * (4 * problem.size + 3 * n_scores),
            f"{chains * draws:,} draws of this program",
            "Ask for fewer draws",
        )
        _try_reading_back(self, form, engine, chains * draws)
        sampler = _started(Problem(problem.model, problem.data, "posterior"), chains, progress)
        starts = problem.centred_points(sampler.positions[:chains], sampler.tuning)
        inits = [form.parameters(point) for point in form.retuned(starts)]
        is_shown = is_watched() if progress is None else progress
        settings = as_written.Settings(
            chains, draws, warmup, target_accept, max_depth, seed, is_shown
        )
        outputs = as_written.sample(self.code, self.data, inits, settings, engine)
        returned = read_back(form, _edit_of(self, form), outputs.variables)
        return announced(posterior_from(returned, outputs, engine, seed))

    def posterior(self, draws: object) -> Posterior:
        """Take back draws of this program that were made elsewhere.

        If you edited its file, pass that text to `with_code` first, so that the fit keeps it.

        Args:
            draws: What the `sample` of cmdstanpy or of stanli returned. Or the folder of
                CmdStan's output files.

        Returns:
            A `Posterior`, as from `sample`.
        """
        self._require_posterior()
        outputs = as_written.outputs_of(draws)
        if outputs.statistics.shape[1] < _FEWEST_DRAWS:
            raise DataError(f"A posterior needs at least {_FEWEST_DRAWS} draws in each chain.")
        edit = _edit_of(self, self._form)
        # No draws show which priors they came from.
        returned = read_back(self._form, replace(edit, is_changed=True), outputs.variables)
        if returned.added and not edit.is_changed:
            raise DataError(
                "These draws have other variables or another likelihood than this program. If they "
                "are from an edited one, pass its text to with_code() first. Otherwise check that "
                "they are for these data."
            )
        if returned.edit.has_own_likelihood and self._contradicts(outputs.variables):
            raise DataError(
                "This program gives another log_lik at these draws, so they are for other data or "
                "from another program."
            )
        engine = "stanli" if type(draws).__module__.startswith("stanli") else "cmdstan"
        return announced(posterior_from(returned, outputs, engine, seed=0))

    def _contradicts(self, variables: Values) -> bool:
        """Whether this program lacks the first draw's parameters, or gives another `log_lik`."""
        try:
            loaded = as_written.Loaded(self.code, self.data)
            first = {name: variables[name][0] for name in loaded.parameters}
            outputs = loaded.variables(loaded.model.unconstrain(first)[None])
            if outputs.keys() <= first.keys():  # stanli lacks a function that the outputs need.
                return False
            log_lik = outputs["log_lik"][0]
        except KeyError:
            return True
        except (RuntimeError, ValueError):  # CmdStan may have run what stanli cannot.
            return False
        return not np.allclose(log_lik, variables["log_lik"][0], rtol=0.01, atol=0.01)

    def _require_posterior(self) -> None:
        if (method := self._form.problem.method) != "posterior":
            raise DataError(
                f"This program was made with {option('method', method)}. For draws, make it with "
                f"{option('method', 'posterior')}."
            )

    def optimize(self, *, seed: int | None = None, engine: str | None = None) -> Estimate:
        """Climb this program's density from the built-in model's optimum.

        It gives the MAP estimate, or the ML one if the program was made with method="ml".

        Args:
            seed: Makes the result repeatable.
            engine: "stanli" or "cmdstan". By default BAYESPREF_ENGINE, or else "stanli".

        Returns:
            An `Estimate`, which keeps the program as its `code`.
        """
        engine = engine_name(engine)
        seed = settled_seed(seed)
        form = self._form
        problem = form.problem
        if problem.method == "posterior":
            if not _edit_of(self, form).is_changed:
                program = stan_program(problem.model, problem.data, "map", plain=form.is_plain)
                return program.optimize(seed=seed, engine=engine)
            if problem.learned_populations:
                raise DataError(
                    "This program learns a spread, which its mode would misjudge. For an estimate, "
                    f"edit the program that {option('method', 'map')} gives, which holds the "
                    "spread."
                )
            joint = Problem(problem.model, problem.data, "map")
            form = Form(with_grid_for(joint, problem.response.grid_ratio), form.is_plain)
        if form.problem.survey_weights is not None:
            raise DataError(
                "With survey weights an estimate needs sandwich errors, which only optimize() "
                "gives, for the built-in models."
            )
        _try_reading_back(self, form, "stanli")  # It gives an estimate's outputs on either engine.
        start = form.parameters(find_optimum(form.problem, RunOptions(seed, "stanli"))[1].point)
        fit = estimate_from(form, _edit_of(self, form), self.data, start, engine, seed)
        return announced(fit)

    def __str__(self) -> str:
        return self.code


def stan_program(
    model: Model, data: Judgments, method: str = "posterior", *, plain: bool = False
) -> StanProgram:
    """The Stan program and data of a fit, to run here or under plain cmdstanpy or stanli.

    It also outputs each cell's `score`, the model's parameters, and `log_lik` for one count of each
    judgment.

    Args:
        model: What to fit, such as `Scale()` or `IdealPoint(dims=2)`.
        data: The judgments, such as `Pairs` or `Choices`.
        method: "posterior", "map" or "ml".
        plain: The model as a textbook would write it, which is the form to read and to edit.
            Otherwise it is the faster form that `sample` runs, tuned at the mode.

    Returns:
        A `StanProgram`.

    Examples:
        >>> program = bp.stan_program(bp.Scale(), bp.datasets.analgesics(), plain=True)
        >>> "item_spread ~ lognormal(0, 1);" in program.code
        True
    """
    require_option("method", method, METHODS)
    require_flag("plain", plain)
    problem = Problem(model, as_modelled(model, data), METHODS[METHODS.index(method)])
    problem.check_design()
    start = problem.point(problem.structure.search.start(np.random.default_rng(0), True))
    tuning = None
    ratio = 1.0
    has_grid = problem.response.grid_ratio > 1
    if (method == "map" and problem.structure.residuals) or (method != "posterior" and has_grid):
        problem, best, _ = find_optimum(problem, RunOptions(0, "stanli"))
        ratio = dispersion_ratio(problem, best.point[None])
    if method == "posterior" and problem.size:
        with RunOptions(0, "stanli").start() as (_, workers):
            problem = with_held_parts(problem, workers)
        sampler = _started(problem, 1)
        start = sampler.positions[0]
        tuning = sampler.tuning
        ratio = dispersion_ratio(problem, start[None])
    form = Form(with_grid_for(problem, max(2 * ratio, _LEAST_GRID_RATIO)), plain, tuning)
    return StanProgram(
        form.program.code, as_json(form.program.data), as_json(form.parameters(start)), form
    )


def _edit_of(program: StanProgram, form: Form) -> Edit:
    """What its text and its data show of how it differs from the built-in `form`."""
    built_in = form.program
    added = {name: value for name, value in program.data.items() if name not in built_in.data}
    is_same = program.code == built_in.code and program.data == as_json(built_in.data)
    return Edit(program.code, added, is_changed=not is_same)


def _try_reading_back(program: StanProgram, form: Form, engine: str, n_draws: int = 1) -> None:
    """Raise before a run for what would keep its output from becoming a fit, by trying a point."""
    edit = _edit_of(program, form)
    if not edit.is_changed:
        return
    try:
        loaded = as_written.Loaded(program.code, program.data)
        inits = {name: np.asarray(value) for name, value in program.inits.items()}
        outputs = loaded.variables(loaded.start(inits, seed=0)[None])
    except RuntimeError:  # CmdStan may run what stanli cannot. If not, the run says so at once.
        return
    limits.require_memory(
        2 * n_draws * sum(value.size for value in outputs.values()),
        f"{n_draws:,} draws of this program's variables",
        "Ask for fewer draws",
    )
    if outputs.keys() <= {*loaded.parameters}:
        if engine == "stanli":
            raise DataError(
                "stanli gave none of this program's outputs. If it warned of a function that it "
                f"lacks, do without that, or sample with {option('engine', 'cmdstan')}."
            )
    elif all(np.isfinite(value).all() for value in outputs.values()):
        read_back(form, edit, outputs)


def _started(problem: Problem, chains: int, progress: bool | None = None) -> Sampler:
    """The package's own sampler, tuned and with its chains at the built-in model's modes."""
    if not problem.size:
        raise DataError("Everything in this model is fixed, so there is nothing to sample.")
    with RunOptions(0, "stanli", progress=progress).start() as (rng, workers):
        return started_sampler(problem, Plan(chains), None, None, rng, workers)

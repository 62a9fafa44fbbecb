"""How any fit is run: its seed, engine, workers, progress bar and warnings.

All work that could run elsewhere goes through `Workers.run`, as jobs that can be pickled. Random
numbers and seeds are drawn before a job is sent, so results do not depend on the executor.
"""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from bayespref.core.arrays import Array
from bayespref.core.assembly import Assembled
from bayespref.core.parameters import Shapes
from bayespref.core.process import one_blas_thread
from bayespref.engines import engine_name, load_program
from bayespref.engines.base import Optimum, Program, Run, Tick, n_cores
from bayespref.errors import require_whole, warn
from bayespref.results import Fit

Result = TypeVar("Result")
AnyFit = TypeVar("AnyFit", bound=Fit)

_GRADIENTS_PER_TICK = 32


@dataclass(frozen=True)
class RunOptions:
    """The arguments that all ways to fit share.

    Attributes:
        bar: A progress bar that is already open, for several methods in turn.
    """

    seed: int
    engine: str
    executor: Executor | None = None
    progress: bool | None = None
    bar: Any = None

    @classmethod
    def checked(
        cls, seed: int | None, engine: str | None, executor: Executor | None, progress: bool | None
    ) -> "RunOptions":
        """From a user's arguments, with the defaults filled in."""
        return cls(settled_seed(seed), engine_name(engine), executor, progress)

    @contextmanager
    def start(self) -> Iterator[tuple[np.random.Generator, "Workers"]]:
        """A fresh generator and workers, so a method's result does not depend on earlier tries."""
        with workers(self.executor, self.progress, self.engine, self.bar) as pool:
            yield np.random.default_rng(self.seed), pool

    @contextmanager
    def with_one_bar(self) -> Iterator["RunOptions"]:
        """Options under which every `start` shows its progress on the same bar."""
        with _bar(self.progress) as bar:
            yield replace(self, bar=bar)

    def say(self, line: str) -> None:
        """Print a line wherever a progress bar would be shown."""
        if _is_shown(self.progress):
            print(line, file=sys.stderr)


def settled_seed(seed: int | None) -> int:
    """The user's seed, or else a random one that the fit can record."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    require_whole("seed", seed, least=0)
    return int(seed)


def announced(fit: AnyFit, notes: Sequence[str] = ()) -> AnyFit:
    """Issue any notes and then the fit's warnings, and return the fit."""
    for warning in [*notes, *fit.warnings]:
        warn(warning)
    return fit


class Workers:
    """Runs Stan programs and other jobs, on an executor or else on this machine's cores."""

    def __init__(self, executor: Executor | None, engine: str, bar: Any) -> None:
        self.engine = engine
        self.n_jobs = n_cores()
        """Into how many jobs to split work that divides freely."""
        self._executor = executor
        self._bar = bar
        self._stage = ""
        self._stopped = threading.Event()

    def local(self) -> "Workers":
        """Workers that use stanli on this machine, and whose failures do not stop these."""
        return Workers(None, "stanli", self._bar)

    def expect(self, stage: str, work: int) -> None:
        """Tell the progress bar how much work seems to be left. A new stage starts it afresh."""
        if self._bar is None:
            return
        if stage != self._stage:
            self._stage = stage
            self._bar.set_description(stage, refresh=False)
            self._bar.reset(work)
        self._bar.total = self._bar.n + work

    def load(self, assembled: Assembled, shapes: Shapes) -> Program:
        return load_program(assembled, shapes, self.engine)

    def maximize(self, program: Program, start: Array, iterations: int) -> Optimum:
        return self.run(program.maximize, [(start, iterations)])[0]

    def sample(self, program: Program, runs: list[Run]) -> tuple[Array, Array]:
        """A chain for each run: their points and their statistics, as chains by draws."""
        chains = self.run(program.sample, [(run,) for run in runs], runs[0].adapt + runs[0].draws)
        points, statistics = zip(*chains, strict=True)
        return np.array(points), np.array(statistics)

    def gradients(self, program: Program, points: Array) -> tuple[Array, Array]:
        """`program.gradients`, with the points shared out among the workers."""
        jobs = [(program, part) for part in np.array_split(points, min(self.n_jobs, len(points)))]
        results = self.run(_gradients_in_batches, jobs, len(points) // len(jobs))
        densities, gradients = zip(*(batch for job in results for batch in job), strict=True)
        return np.concatenate(densities), np.vstack(gradients)

    def run(
        self, function: Callable[..., Result], jobs: Iterable[tuple], work_each: float = 0
    ) -> list[Result]:
        """Call `function(*job, tick)` for each job, and return the results in order.

        Each job moves the progress bar by `work_each`: as it ticks, or else when it ends. After an
        error or Ctrl-C, jobs on this machine stop at their next tick.
        """
        jobs = list(jobs)
        ticked = [0] * len(jobs)

        def ticker(job: int) -> Tick:
            def tick(work: int) -> None:
                if self._stopped.is_set():
                    raise _CancelledError
                ticked[job] += work

            return tick

        # Stan releases the GIL, so threads fill the cores without the cost of new processes.
        threads = ThreadPoolExecutor(n_cores())
        executor = self._executor or threads
        futures: list[Future] = []
        try:
            for n, job in enumerate(jobs):
                tick = ticker(n) if executor is threads else _no_tick
                futures.append(executor.submit(_with_one_blas_thread, function, (*job, tick)))
            shown = 0.0
            pending = set(futures)
            while pending:
                done, pending = wait(pending, timeout=0.2, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
                total = sum(
                    work_each if future.done() else min(work, work_each)
                    for work, future in zip(ticked, futures, strict=True)
                )
                if self._bar is not None:
                    self._bar.update(min(total - shown, self._bar.total - self._bar.n))
                shown = total
            return [future.result() for future in futures]
        except BaseException:
            self._stopped.set()
            for future in futures:
                future.cancel()
            raise
        finally:
            threads.shutdown(wait=not self._stopped.is_set())


class _CancelledError(Exception):
    """Ends a job whose result is no longer wanted."""


def _no_tick(_: int) -> None:
    pass


def _with_one_blas_thread(function: Callable[..., Result], arguments: tuple) -> Result:
    """A job may run in another process, which has a BLAS of its own."""
    with one_blas_thread:
        return function(*arguments)


def _gradients_in_batches(program: Program, points: Array, tick: Tick) -> list[tuple[Array, Array]]:
    results = []
    for batch in np.array_split(points, len(points) // _GRADIENTS_PER_TICK + 1):
        results.append(program.gradients(batch))
        tick(len(batch))
    return results


@contextmanager
def workers(
    executor: Executor | None, progress: bool | None, engine: str = "stanli", open_bar: Any = None
) -> Iterator[Workers]:
    """Workers with a progress bar. BLAS keeps to one thread for as long as they last."""
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
            "For Dask, pass client.get_executor()."
        )
    showing = _bar(progress) if open_bar is None else nullcontext(open_bar)
    with showing as bar, one_blas_thread:
        yield Workers(executor, engine, bar)


@contextmanager
def progress_bar(
    progress: bool | None, total: int, title: str
) -> Iterator[Callable[[int], object]]:
    """A bar for work of a known size. It gives the function that advances it."""
    with _bar(progress, total=total, desc=title) as bar:
        yield _no_tick if bar is None else bar.update


def is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def _is_shown(progress: bool | None) -> bool:
    return is_watched() if progress is None else progress


@contextmanager
def _bar(progress: bool | None, **options: Any) -> Iterator[Any]:
    """A tqdm bar or None. `progress=None` shows one if someone is watching, after a second."""
    if not _is_shown(progress):
        yield None
        return
    from tqdm import tqdm

    form = "{l_bar}{bar}| {elapsed} so far, about {remaining} left"
    with tqdm(
        delay=0 if progress else 1, leave=False, smoothing=0.05, bar_format=form, **options
    ) as bar:
        yield bar

"""Running independent jobs on this machine's cores, or on the user's executor."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from bayespref.core.threads import one_blas_thread
from bayespref.engines.base import Tick, n_cores

Result = TypeVar("Result")


class _CancelledError(Exception):
    """Ends a job whose result is no longer wanted."""


def _no_tick(_: int) -> None:
    pass


def _limited(function: Callable[..., Result], arguments: tuple) -> Result:
    """A job may run in another process, which has a BLAS of its own."""
    with one_blas_thread:
        return function(*arguments)


class Workers:
    """Runs jobs, each a function whose last argument is a Tick, and shows their progress."""

    def __init__(self, executor: Executor | None, bar: Any = None) -> None:
        self._executor = executor
        self._bar = bar
        self._stage = ""
        self._stopped = threading.Event()

    def local(self) -> "Workers":
        """For many small jobs that may fail: on this machine, with the same progress bar."""
        return Workers(None, self._bar)

    def expect(self, stage: str, work: int) -> None:
        """Say how much work seems to be left. A new stage starts the bar afresh."""
        if self._bar is None:
            return
        if stage != self._stage:
            self._stage = stage
            self._bar.set_description(stage, refresh=False)
            self._bar.reset(work)
        self._bar.total = self._bar.n + work

    def run(
        self, function: Callable[..., Result], jobs: Iterable[tuple], work_each: int = 0
    ) -> list[Result]:
        """Results in the order of `jobs`. A job may tick off its `work_each` as it goes."""
        jobs = list(jobs)
        ticked = [0] * len(jobs)

        def ticker(job: int) -> Tick:
            def tick(work: int) -> None:
                if self._stopped.is_set():
                    raise _CancelledError
                ticked[job] += work

            return tick

        # Stan releases the GIL, so threads fill the cores without the cost of new processes.
        own = ThreadPoolExecutor(n_cores())
        futures: list[Future] = []
        try:
            for n, job in enumerate(jobs):
                tick = _no_tick if self._executor else ticker(n)
                futures.append((self._executor or own).submit(_limited, function, (*job, tick)))
            shown = 0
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
            own.shutdown(wait=False)


def is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def workers(executor: Executor | None, progress: bool | None) -> Iterator[Workers]:
    """`progress=None` shows a bar in a terminal or notebook, once the work has taken a second."""
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
            "For Dask, pass client.get_executor()."
        )
    with _bar(progress) as bar, one_blas_thread:
        yield Workers(executor, bar)


@contextmanager
def progress_bar(
    progress: bool | None, total: int, title: str
) -> Iterator[Callable[[int], object]]:
    """For work of a known size. It gives the function that counts what is done."""
    with _bar(progress, total=total, desc=title) as bar:
        yield (lambda _: None) if bar is None else bar.update


@contextmanager
def _bar(progress: bool | None, **options: Any) -> Iterator[Any]:
    if not (progress or (progress is None and is_watched())):
        yield None
        return
    from tqdm import tqdm

    form = "{l_bar}{bar}| {elapsed} so far, about {remaining} left"
    with tqdm(
        delay=0 if progress else 1, leave=False, smoothing=0.05, bar_format=form, **options
    ) as bar:
        yield bar

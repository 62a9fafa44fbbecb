"""stanli and CmdStan behind one small protocol. Each is imported when it is first used."""

import os
from dataclasses import replace

import numpy as np

from bayespref.core.arrays import Array
from bayespref.core.assembly import Assembled
from bayespref.core.parameters import Shapes, columns_of
from bayespref.engines.base import Chain, Optimum, Program, Run, Tick
from bayespref.errors import require_option

__all__ = ["ENGINES", "engine_name", "load_program"]

ENGINES = ("stanli", "cmdstan")


def engine_name(engine: str | None) -> str:
    """The engine asked for, or else the one in BAYESPREF_ENGINE, or else stanli."""
    name = engine or os.environ.get("BAYESPREF_ENGINE") or "stanli"
    require_option("engine" if engine else "BAYESPREF_ENGINE", name, ENGINES)
    return name


def load_program(assembled: Assembled, shapes: Shapes, engine: str) -> Program:
    """A program whose points hold the blocks of `shapes`, whichever of them it declares."""
    blocks = [one.name.removesuffix("_white") for one in assembled.parameters]
    columns = columns_of(shapes, blocks)
    if engine == "cmdstan":
        from bayespref.engines.cmdstan import CmdStanProgram

        declared = {
            one.name: one.shape(shapes[block])
            for one, block in zip(assembled.parameters, blocks, strict=True)
        }
        return _Reordered(CmdStanProgram(assembled.code, assembled.data, declared), columns)
    from bayespref.engines.embedded import EmbeddedProgram

    return _Reordered(EmbeddedProgram(assembled.code, assembled.data), columns)


class _Reordered:
    """A program that reads only some columns of a point. The others stay as they are.

    So a point's layout, which saved estimates hold, does not depend on the program's text.
    """

    def __init__(self, program: Program, columns: Array) -> None:
        self._program = program
        self._columns = columns

    def gradients(self, points: Array) -> tuple[Array, Array]:
        densities, gradients = self._program.gradients(points[:, self._columns])
        return densities, self._placed(gradients, np.zeros(points.shape[1]))

    def maximize(self, start: Array, iterations: int, tick: Tick) -> Optimum:
        found = self._program.maximize(start[self._columns], iterations, tick)
        return replace(found, point=self._placed(found.point[None], start)[0])

    def sample(self, run: Run, tick: Tick) -> Chain:
        metric = run.inverse_metric[np.ix_(*[self._columns] * run.inverse_metric.ndim)]
        chain = self._program.sample(
            replace(run, start=run.start[self._columns], inverse_metric=metric), tick
        )
        return replace(chain, points=self._placed(chain.points, run.start))

    def _placed(self, rows: Array, others: Array) -> Array:
        points = np.tile(others, (len(rows), 1))
        points[:, self._columns] = rows
        return points

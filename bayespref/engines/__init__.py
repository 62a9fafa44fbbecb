"""The two ways to run Stan, stanli and CmdStan, behind the protocol of `base.Program`.

Each is imported when it is first used.
"""

import os
from dataclasses import dataclass, replace

import numpy as np

from bayespref.core.arrays import Array
from bayespref.core.assembly import Assembled
from bayespref.core.parameters import Shapes, columns_of
from bayespref.engines.base import Optimum, Program, Run, Tick
from bayespref.errors import require_option

__all__ = ["ENGINES", "engine_name", "load_program"]

ENGINES = ("stanli", "cmdstan")


def engine_name(engine: str | None) -> str:
    """The engine asked for, or else the one in BAYESPREF_ENGINE, or else stanli."""
    name = engine or os.environ.get("BAYESPREF_ENGINE") or "stanli"
    require_option("engine" if engine else "BAYESPREF_ENGINE", name, ENGINES)
    return name


def load_program(assembled: Assembled, shapes: Shapes, engine: str) -> Program:
    """Compile a program. Its points hold all the blocks of `shapes`, even any that it lacks."""
    blocks = [parameter.name.removesuffix("_white") for parameter in assembled.parameters]
    columns = columns_of(shapes, blocks)
    if engine == "cmdstan":
        from bayespref.engines.cmdstan import CmdStanProgram

        declared = {
            parameter.name: parameter.shape(shapes[block])
            for parameter, block in zip(assembled.parameters, blocks, strict=True)
        }
        return _OnColumns(CmdStanProgram(assembled.code, assembled.data, declared), columns)
    from bayespref.engines.stanli import StanliProgram

    return _OnColumns(StanliProgram(assembled.code, assembled.data), columns)


@dataclass(frozen=True, eq=False)
class _OnColumns:
    """A program whose parameters are some columns of a point. The other columns do not move.

    So a point's layout, which saved estimates hold, does not depend on the program's text.
    """

    program: Program
    columns: Array

    def gradients(self, points: Array) -> tuple[Array, Array]:
        densities, gradients = self.program.gradients(points[:, self.columns])
        return densities, self._filled(gradients, np.zeros(points.shape[1]))

    def maximize(self, start: Array, iterations: int, tick: Tick) -> Optimum:
        found = self.program.maximize(start[self.columns], iterations, tick)
        return replace(found, point=self._filled(found.point[None], start)[0])

    def sample(self, run: Run, tick: Tick) -> tuple[Array, Array]:
        metric = run.inverse_metric[self.columns]
        if metric.ndim == 2:
            metric = metric.take(self.columns, axis=1)
        narrowed = replace(run, start=run.start[self.columns], inverse_metric=metric)
        points, statistics = self.program.sample(narrowed, tick)
        return self._filled(points, run.start), statistics

    def _filled(self, rows: Array, default: Array) -> Array:
        """Whole points, with `rows` in the program's columns and `default` in the others."""
        points = np.tile(default, (len(rows), 1))
        points[:, self.columns] = rows
        return points

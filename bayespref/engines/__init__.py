"""stanli and CmdStan behind one small protocol. Each is imported when it is first used."""

import os

from bayespref.engines.base import Program
from bayespref.errors import require_option
from bayespref.models.problem import Problem

__all__ = ["ENGINES", "engine_name", "load_program"]

ENGINES = ("stanli", "cmdstan")


def engine_name(engine: str | None) -> str:
    """The engine asked for, or else the one in BAYESPREF_ENGINE, or else stanli."""
    name = engine or os.environ.get("BAYESPREF_ENGINE") or "stanli"
    require_option("engine" if engine else "BAYESPREF_ENGINE", name, ENGINES)
    return name


def load_program(
    problem: Problem, engine: str, use_data: bool = True, exact_tails: bool = True
) -> Program:
    parts = problem.structure.program, problem.stan_data(use_data, exact_tails), problem.stan_shapes
    if engine == "cmdstan":
        from bayespref.engines.cmdstan import CmdStanProgram

        return CmdStanProgram(*parts)
    from bayespref.engines.embedded import EmbeddedProgram

    return EmbeddedProgram(*parts)

"""The parameters of a Stan program, as Python sees them.

The *raw* parameters are the tuned program's unconstrained ones, in named blocks. A *point* is all
of them in one vector. The plain program has constrained parameters instead.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Literal

import numpy as np

from bayespref.core.arrays import Array, Values

Method = Literal["ml", "map", "posterior"]
METHODS: tuple[Method, ...] = ("posterior", "map", "ml")
Dims = dict[str, tuple[str, ...]]
Shapes = dict[str, tuple[int, ...]]


def size_of(shapes: Shapes) -> int:
    return sum(prod(shape) for shape in shapes.values())


def columns_of(shapes: Shapes, names: Iterable[str]) -> Array:
    """Where these blocks lie in a point, in the order given."""
    ends = dict(zip(shapes, np.cumsum([prod(shape) for shape in shapes.values()]), strict=True))
    runs = [np.arange(ends[name] - prod(shapes[name]), ends[name]) for name in names]
    return np.concatenate([np.zeros(0, dtype=int), *runs])


def unpack(points: Array, shapes: Shapes) -> Values:
    """Split rows of Stan's flat parameter vector, whose matrices go column by column."""
    raw = {}
    start = 0
    for name, shape in shapes.items():
        block = points[:, start : start + prod(shape)].reshape(len(points), *shape[::-1])
        raw[name] = block.swapaxes(1, 2) if len(shape) == 2 else block
        start += prod(shape)
    return raw


def pack(raw: Values, shapes: Shapes, n_points: int) -> Array:
    """The inverse of `unpack`. A block that is absent is zero; one without draws is repeated."""
    blocks = []
    for name, shape in shapes.items():
        block = np.broadcast_to(raw.get(name, 0.0), (n_points, *shape))
        blocks.append(block.reshape(n_points, prod(shape), order="F"))
    return np.concatenate(blocks, axis=1)


@dataclass(frozen=True)
class Reparameterisation:
    """Converts between some raw parameters and those of the plain program, with the draws first.

    A block that is the same in both needs none.

    Attributes:
        to_plain: From all the centred raw parameters, some variables of the plain form.
        to_raw: From all its outputs and the raw blocks that are known so far, some more of those.
    """

    to_plain: Callable[[Values], Values]
    to_raw: Callable[[Values, Values], Values]


def exponentiated(name: str, raw_name: str, least: float = 0.0) -> Reparameterisation:
    """For a plain parameter that is `least` + exp(the raw one)."""
    return Reparameterisation(
        partial(_exp, name, raw_name, least), partial(_log, name, raw_name, least)
    )


def _exp(name: str, raw_name: str, least: float, raw: Values) -> Values:
    return {name: least + np.exp(raw[raw_name])}


def _log(name: str, raw_name: str, least: float, plain: Values, _: Values) -> Values:
    return {raw_name: np.log(plain[name] - least)}

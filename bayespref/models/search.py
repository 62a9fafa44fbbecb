"""What a structure can offer to the search for optima, beyond its density."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.random import Generator

from bayespref.core.arrays import Array, Values
from bayespref.data import Judgments


@dataclass(frozen=True)
class Search:
    """A start is raw parameters without an axis of draws. Those that it leaves out are zero.

    Attributes:
        start_from: A start from tables like those of a fit, which `tables` names.
        start: A rational start if the flag is true, and otherwise a random one.
        rearranged: One raw optimum after a jump that climbing cannot make, if there is any.
        match_modes: From raw modes and their curvature: those modes, moved by the model's
            symmetries to match the first, for chains to start at.
        signature: Draws by the numbers in which distinct modes differ, if there can be any.
        start_factor: How many times the usual number of starts its optima call for.
        unit: The typical size of a raw parameter.
        flat_reason: Why the likelihood must be flat in more directions than `n_params` allows for.
        check_maximum_exists: Raises if the data prove that ML has no finite maximum, and is true
            if they prove that it has.
        constrained_steps: For each step that may not be negative: its feature, and how it moves
            the fit's cells.
        squared: By raw block, 1 for the entries whose squares are such steps.
        warnings: Whatever the owner of an estimate should know.
    """

    start_from: Callable[[Mapping[str, Any], Generator], Values] = lambda *_: {}
    tables: Sequence[str] = ("items",)
    start: Callable[[Generator, bool], Values] = lambda *_: {}
    rearranged: Callable[[Values, Generator], Values | None] = lambda *_: None
    match_modes: Callable[[Values, Values], Values] = lambda modes, _: modes
    signature: Callable[[Values], Array] | None = None
    has_one_optimum: bool = False
    start_factor: int = 1
    unit: float = 1.0
    flat_reason: str | None = None
    check_maximum_exists: Callable[[Judgments], bool] = lambda _: False
    constrained_steps: Callable[[], list[tuple[str, Array]]] = list
    squared: Values = field(default_factory=dict)
    warnings: Callable[[Values], list[str]] = lambda _: []


def flattened(name: str) -> Callable[[Values], Array]:
    """A `signature` that is just this value."""
    return lambda values: values[name].reshape(len(values[name]), -1)

"""A response's parameters, in blocks that each look after their own."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values
from bayespref.core.assembly import Part
from bayespref.core.parameters import Dims, Shapes
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.data.features.roster import Roster
from bayespref.models.populations import Population


class Block:
    """`shapes` are the raw parameters', in the program's order; `n_params` is less invariances."""

    def __init__(self) -> None:
        self.shapes: Shapes = {}
        self.dims: Dims = {}
        self.coords: dict[str, pd.Index] = {}
        self.populations: list[Population] = []
        self.n_params = 0

    @property
    def by_subject(self) -> bool:
        return any(one.shape[0] for one in self.populations)

    @property
    def priors(self) -> list[PriorTerm]:
        return []

    @property
    def plain_form(self) -> list[Reparameterisation]:
        return []

    def start(self) -> Values:
        return {}

    def natural(self, raw: Values) -> Values:
        """`raw` also has the values of the blocks before this one."""
        return {}

    def extend(self, values: Values, subjects: Roster, rng: np.random.Generator) -> Values:
        """The entries of `values` that change when new subjects join."""
        return {}

    def subject_columns(self, values: Values) -> Values:
        return {}

    def parts(self) -> list[Part]:
        """Any files of stan_models/responses/ that come before the score model's."""
        return []


class Blocks(Block):
    def __init__(self, blocks: Sequence[Block]) -> None:
        super().__init__()
        self._blocks = blocks
        for one in blocks:
            self.shapes, self.dims = self.shapes | one.shapes, self.dims | one.dims
            self.coords, self.n_params = self.coords | one.coords, self.n_params + one.n_params
            self.populations += one.populations

    @property
    def priors(self) -> list[PriorTerm]:
        return [term for one in self._blocks for term in one.priors]

    @property
    def plain_form(self) -> list[Reparameterisation]:
        return [step for one in self._blocks for step in one.plain_form]

    def start(self) -> Values:
        return _merged([one.start() for one in self._blocks])

    def natural(self, raw: Values) -> Values:
        values: Values = {}
        for one in self._blocks:
            values |= one.natural(raw | values)
        return values

    def extend(self, values: Values, subjects: Roster, rng: np.random.Generator) -> Values:
        return _merged([one.extend(values, subjects, rng) for one in self._blocks])

    def subject_columns(self, values: Values) -> Values:
        return _merged([one.subject_columns(values) for one in self._blocks])

    def parts(self) -> list[Part]:
        return [part for one in reversed(self._blocks) for part in one.parts()]


class Shared(Block):
    """A value that all subjects share: one number, or one for each of `labels` along `dim`."""

    def __init__(
        self,
        name: str,
        shapes: Shapes,
        transform: Callable[[Values], Array],
        dim: str = "",
        labels: Sequence[str] = (),
        prior: PriorTerm | None = None,
        plain: Reparameterisation | None = None,
    ) -> None:
        super().__init__()
        self._name = name
        self._transform = transform
        self.shapes = shapes
        self.n_params = sum(size for (size,) in shapes.values())
        self._prior = prior
        self._plain = plain
        if dim:
            self.dims = {name: (dim,)}
            self.coords = {dim: pd.Index(labels)}

    @property
    def priors(self) -> list[PriorTerm]:
        return [self._prior] if self._prior and self.n_params else []

    @property
    def plain_form(self) -> list[Reparameterisation]:
        return [self._plain] if self._plain and self.n_params else []

    def natural(self, raw: Values) -> Values:
        return {self._name: self._transform(raw)} if self.n_params or not self.shapes else {}


def _merged(parts: list[Values]) -> Values:
    return {name: one for part in parts for name, one in part.items()}

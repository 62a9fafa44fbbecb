"""What responses are built from: blocks of parameters, such as the size of the error."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values
from bayespref.core.assembly import Part
from bayespref.core.parameters import Dims, Method, Reparameterisation, Shapes, exponentiated
from bayespref.core.priors import PriorTerm, lognormal
from bayespref.data.features.tables import Roster
from bayespref.errors import DataError, option
from bayespref.models.populations import Population, draw_rows

_TYPICAL_SPREAD = 0.3
"""Of the subjects' log dispersions."""
_LEAST_DISPERSION = 0.002
"""Where scores have unit size. Exact distances would otherwise send it to 0."""


@dataclass(frozen=True)
class Shown:
    """Where a tuned Stan program finds the scores that some tasks show.

    Attributes:
        cell: That of each slot; or where slots hold teams, its team.
        is_pointwise: Whether the program gives each task's log likelihood, which takes more data.
    """

    cell: Array
    n_cells: int
    is_pointwise: bool


class Block:
    """Some parameters of a response, with their priors and their Stan. This base has none.

    Attributes:
        shapes: Of the raw parameters, in the program's order.
        dims, coords: The labelled axes of the values that `natural` gives.
        populations: Those of any parameters that each subject has.
        n_params: How many of the parameters the likelihood identifies.
        priors: The top-level ones, which a user can change.
        plain_form: Conversions to and from the parameters of the plain Stan program.
    """

    def __init__(self) -> None:
        self.shapes: Shapes = {}
        self.dims: Dims = {}
        self.coords: dict[str, pd.Index] = {}
        self.populations: list[Population] = []
        self.n_params = 0
        self.priors: list[PriorTerm] = []
        self.plain_form: list[Reparameterisation] = []

    @property
    def by_subject(self) -> bool:
        return any(population.shape[0] for population in self.populations)

    def start(self) -> Values:
        """Raw parameters from which to search. The others start at zero."""
        return {}

    def natural(self, raw: Values) -> Values:
        """The values that a fit reports. `raw` also has those of the blocks before this one."""
        return {}

    def extend(self, values: Values, subjects: Roster, rng: np.random.Generator) -> Values:
        """The entries of `values` that change when new subjects join."""
        return {}

    def subject_columns(self, values: Values) -> Values:
        """Its columns in a fit's table of subjects."""
        return {}

    def item_columns(self, values: Values) -> Values:
        """Its columns in a fit's table of items."""
        return {}

    def parts(self) -> list[Part]:
        """Its Stan files, which come before the score model's."""
        return []


class Blocks(Block):
    """Several blocks, taken as one."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        super().__init__()
        self._blocks = blocks
        for block in blocks:
            self.shapes |= block.shapes
            self.dims |= block.dims
            self.coords |= block.coords
            self.populations += block.populations
            self.n_params += block.n_params
            self.priors += block.priors
            self.plain_form += block.plain_form

    def start(self) -> Values:
        return _merged(block.start() for block in self._blocks)

    def natural(self, raw: Values) -> Values:
        values: Values = {}
        for block in self._blocks:
            values |= block.natural(raw | values)
        return values

    def extend(self, values: Values, subjects: Roster, rng: np.random.Generator) -> Values:
        return _merged(block.extend(values, subjects, rng) for block in self._blocks)

    def subject_columns(self, values: Values) -> Values:
        return _merged(block.subject_columns(values) for block in self._blocks)

    def item_columns(self, values: Values) -> Values:
        return _merged(block.item_columns(values) for block in self._blocks)

    def parts(self) -> list[Part]:
        return [part for block in reversed(self._blocks) for part in block.parts()]


def _merged(all_values: Iterable[Values]) -> Values:
    return {name: value for values in all_values for name, value in values.items()}


class Shared(Block):
    """A value that all subjects share, and that the response's own Stan file declares.

    Args:
        shapes: Of its raw parameters. If their size is 0, the model lacks this value. If there
            are none, it is derived from the blocks before it.
        transform: From the raw parameters to its draws.
        dim, labels: Its axis, if it is more than one number.
    """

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
        if prior and self.n_params:
            self.priors = [prior]
        if plain and self.n_params:
            self.plain_form = [plain]
        if dim:
            self.dims = {name: (dim,)}
            self.coords = {dim: pd.Index(labels)}

    def natural(self, raw: Values) -> Values:
        if self.shapes and not self.n_params:
            return {}
        return {self._name: self._transform(raw)}


class Dispersion(Block):
    """The size of the error in felt scores: the mirror of responses/*_dispersion.stan.

    It is 1 unless it `is_estimated`. Subjects' own dispersions are lognormal. Their geometric mean,
    the *level*, is estimated only where the scores cannot change their size instead.

    Args:
        kind: "common", "estimated", "subject" or "item". Items' own are a block of their own.
        has_unit_size: Whether the scores are normalised.
        has_fixed_size: Whether given coordinates set their size.
        typical: From a prior's name and the usual spread, the spread that is typical under it.
    """

    def __init__(
        self,
        kind: str,
        n_subjects: int,
        method: Method,
        has_unit_size: bool,
        has_fixed_size: bool,
        typical: Callable[[str, float], float],
    ) -> None:
        super().__init__()
        self._has_unit_size = has_unit_size
        self._has_level = has_unit_size or (kind != "common" and has_fixed_size)
        self.is_estimated = kind == "subject" or self._has_level
        if kind == "estimated" and not self._has_level:
            raise DataError(
                f"{option('dispersion', 'estimated')} applies only where fixed coordinates set "
                "the size of the scores. Here it cannot be told apart from their size."
            )
        n_rows = n_subjects if kind == "subject" else 0
        spread = typical("dispersion_spread", _TYPICAL_SPREAD)
        self._logs = Population("dispersion", (n_rows, 1), method, spread, is_vector=True)
        self.populations = [self._logs]
        self.dims = {"dispersion": ("subject",)}
        self.shapes = self._logs.shapes | {"dispersion_level": (int(self._has_level),)}
        self.n_params = max(n_rows - 1, 0) + self._has_level
        self.priors = self._logs.spread_priors(
            "dispersion_spread", "subjects' log dispersions differ"
        )
        self.plain_form = [self._logs.reparameterised("log_dispersion", "dispersion_spread")]
        if self._has_level:
            prior = lognormal(-1, 1.5) if has_unit_size else lognormal(0, 5)
            meaning = "The size of the typical subject's error, in the scores' units."
            self.priors.append(PriorTerm("common_dispersion", prior, "positive", meaning, _level))
            least = _LEAST_DISPERSION if has_unit_size else 0.0
            self.plain_form.append(exponentiated("common_dispersion", "dispersion_level", least))

    def natural(self, raw: Values) -> Values:
        if not self.is_estimated:
            return {}
        log_level = raw["dispersion_level"].sum(1)  # 0 if there is no such parameter
        if self._has_unit_size:
            log_level = np.logaddexp(log_level, np.log(_LEAST_DISPERSION))
        if not self.by_subject:
            return {"common_dispersion": np.exp(log_level)}
        logs = raw[self._logs.free][..., 0]
        log_median = log_level - logs.mean(1)
        values = {"dispersion": np.exp(logs + log_median[:, None])}
        if self._logs.is_learned:
            values["dispersion_median"] = np.exp(log_median)
            values["dispersion_spread"] = self._logs.spread(raw)[:, 0]
        return values

    def extend(self, values: Values, subjects: Roster, rng: np.random.Generator) -> Values:
        if not (self.by_subject and len(subjects.new)):
            return {}
        subjects.refuse_new_unless(self._logs.is_learned)
        centre = np.log(values["dispersion_median"])[:, None]
        new = draw_rows(centre, values["dispersion_spread"], len(subjects.new), rng)
        return {"dispersion": np.hstack([values["dispersion"], np.exp(new[..., 0])])}

    def subject_columns(self, values: Values) -> Values:
        return {"dispersion": values["dispersion"]} if self.by_subject else {}

    def parts(self) -> list[Part]:
        if not self.is_estimated:
            return []
        options = {
            "own_dispersion": self.by_subject,
            "has_dispersion_level": self._has_level,
            "has_unit_size": self._has_unit_size,
        }
        data = {
            "typical_dispersion_spread": self._logs.typical_spread,
            "least_dispersion": _LEAST_DISPERSION,
        }
        whose = "subject" if self.by_subject else "common"
        return [Part(f"responses/{whose}_dispersion.stan", options, data)]

    @property
    def scaled_score(self) -> str:
        """The scores in units of the error, as a plain Stan program writes them."""
        if self.by_subject:
            return "(score ./ dispersion[cell_subject])"
        return "(score / common_dispersion)" if self.is_estimated else "score"

    def sizes(self, values: Values) -> Array:
        """Draws by subjects, or by a single column if all have the same."""
        if self.by_subject:
            return values["dispersion"]
        return np.reshape(values.get("common_dispersion", 1.0), (-1, 1))


def _level(raw: Values) -> Array:
    return np.exp(raw["dispersion_level"])

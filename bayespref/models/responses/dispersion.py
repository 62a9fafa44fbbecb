"""The size of the error in felt scores: the mirror of responses/dispersion.stan."""

from collections.abc import Callable

import numpy as np

from bayespref.core.arrays import Array, Values
from bayespref.core.assembly import Part
from bayespref.core.distributions import lognormal
from bayespref.core.parameters import Method
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation, exponentiated
from bayespref.core.spelling import option
from bayespref.data.features.roster import Roster
from bayespref.errors import DataError
from bayespref.models.populations import Population, draw_rows
from bayespref.models.responses.blocks import Block

_TYPICAL_SPREAD = 0.3
_LEAST_ERROR = 0.002
"""Of scores that have unit size. Exact distances would otherwise send it to 0."""


class Dispersion(Block):
    """It is 1 unless it `is_estimated`, for all subjects or `by_subject`."""

    def __init__(
        self,
        kind: str,
        n_subjects: int,
        method: Method,
        is_unit: bool,
        is_fixed: bool,
        typical: Callable[[str, float], float],
    ) -> None:
        """The flags say whether the scores have unit size, or a size that cannot change."""
        super().__init__()
        shape = (n_subjects * (kind == "subject"), 1)
        spread = typical("dispersion_spread", _TYPICAL_SPREAD)
        self._own = Population("dispersion", shape, method, spread, is_vector=True)
        self._is_unit = is_unit
        self.is_estimated = kind != "common" or is_unit
        self._has_level = is_unit or (self.is_estimated and is_fixed)
        if kind == "estimated" and not self._has_level:
            raise DataError(
                f"{option('dispersion', 'estimated')} applies only where fixed coordinates set "
                "the size of the scores. Here it cannot be told apart from their size."
            )
        self.populations = [self._own]
        self.dims = {"dispersion": ("subject",)}
        self.shapes = self._own.shapes | {"dispersion_level": (int(self._has_level),)}
        self.n_params = max(shape[0] - 1, 0) + self._has_level

    @property
    def priors(self) -> list[PriorTerm]:
        level = PriorTerm(
            "common_dispersion",
            lognormal(-1, 1.5) if self._is_unit else lognormal(0, 5),
            "positive",
            "The size of the typical subject's error, in the scores' units.",
            lambda raw: np.exp(raw["dispersion_level"]),
        )
        spread = self._own.spread_priors("dispersion_spread", "subjects' log dispersions differ")
        return spread + [level] * self._has_level

    @property
    def plain_form(self) -> list[Reparameterisation]:
        level = exponentiated("common_dispersion", "dispersion_level", _LEAST_ERROR * self._is_unit)
        own = self._own.reparameterised("log_dispersion", "dispersion_spread")
        return [own] + [level] * self._has_level

    def natural(self, raw: Values) -> Values:
        if not self.is_estimated:
            return {}
        level = raw["dispersion_level"].sum(1)
        if self._is_unit:
            level = np.logaddexp(level, np.log(_LEAST_ERROR))
        if not self.by_subject:
            return {"common_dispersion": np.exp(level)}
        own = raw[self._own.free][..., 0]
        log_typical = level - own.mean(1)
        values = {"dispersion": np.exp(own + log_typical[:, None])}
        if self._own.is_learned:
            values["dispersion_median"] = np.exp(log_typical)
            values["dispersion_spread"] = self._own.spread(raw)[:, 0]
        return values

    def extend(self, values: Values, subjects: Roster, rng: np.random.Generator) -> Values:
        if not (self.by_subject and len(subjects.new)):
            return {}
        subjects.refuse_new_unless(self._own.is_learned)
        centre = np.log(values["dispersion_median"])[:, None]
        new = draw_rows(centre, values["dispersion_spread"], len(subjects.new), rng)
        return {"dispersion": np.hstack([values["dispersion"], np.exp(new[..., 0])])}

    def subject_columns(self, values: Values) -> Values:
        return {"dispersion": values["dispersion"]} if self.by_subject else {}

    def parts(self) -> list[Part]:
        options = {
            "own_dispersion": self.by_subject,
            "has_dispersion_level": self._has_level,
            "has_unit_size": self._is_unit,
        }
        data = {
            "typical_dispersion_spread": self._own.typical_spread,
            "least_dispersion": _LEAST_ERROR,
        }
        return [Part("responses/dispersion.stan", options, data)] * self.is_estimated

    def sizes(self, values: Values) -> Array:
        """Draws by subjects, or by just one if all have the same."""
        if self.by_subject:
            return values["dispersion"]
        return np.reshape(values.get("common_dispersion", 1.0), (-1, 1))

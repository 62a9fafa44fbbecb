"""Thurstone's Case III, an error of its own size for each item: responses/item_dispersion.stan."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, n_draws, zero_sum, zero_sum_inverse
from bayespref.core.assembly import Part
from bayespref.core.parameters import Method, Reparameterisation
from bayespref.core.priors import PriorTerm, spread_prior
from bayespref.data import Judgments
from bayespref.data.features.tables import Roster
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, option
from bayespref.io.labels import positions
from bayespref.models.populations.residuals import standard_noise
from bayespref.models.responses.blocks import Block
from bayespref.models.responses.profiles import Profiles

TYPICAL_SPREAD = 0.3
"""Of the items' log dispersions."""
HELD_SPREAD = 0.7
"""The same for MAP, which does not learn it. A narrower one biases dispersions that do differ."""
FREE = "item_dispersion_free"
_LOG_SPREAD = "item_dispersion_log_spread"
_PRECISION_PER_RANK = 0.5
_PRECISION_PER_PICK = 0.05
"""Roughly what one showing tells of an item's log dispersion, for non-centring."""


class EqualDispersions(Block):
    """Case V, in which every item's error has the same size."""

    is_estimated = False
    profiles: Profiles | None = None
    """The items' features, if those alone say which dispersion a product has."""

    def sizes(self, values: Values, item: Array) -> Array:
        """Draws by these items, or a single row if it holds for all draws."""
        return np.ones((1, len(item)))

    def for_items(self, values: Values, items: Roster, rng: np.random.Generator) -> Values:
        """The entries of `values` that change when new items join."""
        return {}

    def added_to(self, part: Part, tasks: Tasks, cell: Array, n_cells: int = 0) -> Part:
        """A response's part, with what it needs to know of these. `cell` is that of each slot."""
        options = {**part.options, "has_item_dispersion": self.is_estimated}
        if not self.is_estimated:
            return replace(part, options=options)
        item = np.zeros(n_cells or cell.max() + 1, dtype=int)
        item[cell] = tasks.item
        return replace(part, options=options, data={**part.data, "item_of_cell": item + 1})


class ItemDispersions(EqualDispersions):
    """Lognormal dispersions with a geometric mean of 1. A posterior learns their spread.

    Args:
        typical_spread: That of the logs, at which MAP holds it.
    """

    is_estimated = True

    def __init__(
        self,
        data: Judgments,
        link: str,
        method: Method,
        typical_spread: float,
        profiles: Profiles | None,
    ) -> None:
        super().__init__()
        tasks = data.tasks
        if tasks.other is not None:
            raise DataError(
                f"{option('dispersion', 'item')} gives each item's score an error, but these are "
                "judgments of pairs of items, whose scores belong to no one item."
            )
        if link != "probit":
            raise DataError(
                f"{option('dispersion', 'item')} is Thurstone's Case III, whose errors are "
                f"normal, so it needs {option('link', 'probit')}."
            )
        self.profiles = profiles
        self._typical_spread = typical_spread
        self._is_learned = method == "posterior"
        self.n_params = len(data.items) - 1
        is_graded = data.is_measured or tasks.place.max() > 1
        n_showings = tasks.count @ tasks.size / len(data.items)
        self._precision = n_showings * (_PRECISION_PER_RANK if is_graded else _PRECISION_PER_PICK)
        self.shapes = {FREE: (self.n_params,)}
        if self._is_learned:
            self.shapes[_LOG_SPREAD] = (1,)
        self.dims = {"item_dispersion": ("item",)}
        meaning = (
            "The standard deviation by which items' log dispersions differ. MAP holds it at the "
            "prior's typical value."
        )
        prior = spread_prior(typical_spread)
        self.priors = [
            PriorTerm("item_dispersion_spread", prior, "positive", meaning, self._spread)
        ]
        self.plain_form = [Reparameterisation(self._to_plain, self._to_raw)]

    def natural(self, raw: Values) -> Values:
        values = {"item_dispersion": np.exp(self._logs(raw))}
        if self._is_learned:
            values["item_dispersion_spread"] = self._spread(raw)[:, 0]
        return values

    def item_columns(self, values: Values) -> Values:
        return {"dispersion": values["item_dispersion"]}

    def sizes(self, values: Values, item: Array) -> Array:
        return values["item_dispersion"][:, item]

    def for_items(self, values: Values, items: Roster, rng: np.random.Generator) -> Values:
        """A variant keeps its original's. Others follow any like profiles, or the population."""
        if not len(items.new):
            return {}
        fitted = values["item_dispersion"]
        logs = np.log(fitted)
        mean = np.zeros(1)
        error = np.ones(1)
        if self.profiles:
            mean, error = self.profiles.kriged(items, logs)
        spread = values["item_dispersion_spread"] if self._is_learned else logs.std(1, ddof=1)
        original, distinct = pd.factorize(items.originals)
        (stream,) = rng.spawn(1)  # So that a further item's residual changes no dispersion.
        noise = standard_noise(values, (len(logs), len(distinct), 1), stream, self._is_learned)
        new = np.exp(mean + error * spread[:, None] * noise[:, original, 0])
        every = np.hstack([fitted, new])
        source = positions(items.originals, items.labels)
        return {"item_dispersion": np.hstack([fitted, np.where(source < 0, new, every[:, source])])}

    def parts(self) -> list[Part]:
        data = {
            "n_dispersions": self.n_params + 1,
            "n_dispersion_contrasts": self.n_params,
            "typical_item_dispersion_spread": self._typical_spread,
            "item_dispersion_precision": self._precision,
        }
        options = {"learns_item_dispersions": self._is_learned}
        return [Part("responses/item_dispersion.stan", options, data)]

    def _spread(self, raw: Values) -> Array:
        log_ratio = raw[_LOG_SPREAD] if self._is_learned else np.zeros((n_draws(raw), 1))
        return self._typical_spread * np.exp(log_ratio)

    def _width(self, spread: Array) -> Array:
        """The factor from the free parameters to the contrasts of the logs."""
        return np.sqrt(
            (self._precision + self._typical_spread**-2) / (self._precision + spread**-2)
        )

    def _logs(self, raw: Values) -> Array:
        return zero_sum(self._width(self._spread(raw)) * raw[FREE])

    def _to_plain(self, raw: Values) -> Values:
        logs = self._logs(raw)
        spread = self._spread(raw)
        return {
            "log_item_dispersion": logs,
            "item_dispersion_z": logs / spread,
            "item_dispersion_spread": spread,
        }

    def _to_raw(self, plain: Values, _: Values) -> Values:
        contrasts = zero_sum_inverse(plain["log_item_dispersion"].T).T
        if not self._is_learned:
            return {FREE: contrasts}
        spread = plain["item_dispersion_spread"][:, None]
        log_ratio = np.log(spread / self._typical_spread)
        return {FREE: contrasts / self._width(spread), _LOG_SPREAD: log_ratio}

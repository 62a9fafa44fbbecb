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
from bayespref.models.responses.blocks import Block

TYPICAL_SPREAD = 0.3
"""Of the items' log dispersions."""
FREE = "item_dispersion_free"
_LOG_SPREAD = "item_dispersion_log_spread"
_PRECISION_PER_RANK = 0.5
_PRECISION_PER_PICK = 0.05
"""Roughly what one showing tells of an item's log dispersion, for non-centring."""


class EqualDispersions(Block):
    """Case V, in which every item's error has the same size."""

    is_estimated = False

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

    def __init__(self, data: Judgments, link: str, method: Method, typical_spread: float) -> None:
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
        """A variant of an item keeps its dispersion. Others are drawn, or in an estimate are 1."""
        if not len(items.new):
            return {}
        fitted = values["item_dispersion"]
        original, distinct = pd.factorize(items.originals)
        spread = values.get("item_dispersion_spread", np.zeros(1))[:, None]
        # Item by item, on a stream of their own, so that a further item changes no other's.
        (stream,) = rng.spawn(1)
        drawn = np.exp(spread * stream.standard_normal((len(distinct), n_draws(values))).T)
        known = items.fitted_originals
        new = np.where(known >= 0, fitted[:, known], drawn[:, original])
        return {"item_dispersion": np.hstack([fitted, new])}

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

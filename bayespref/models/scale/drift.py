"""A scale that drifts: each item's score is a random walk through time."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from bayespref.core.arrays import Array, Values, n_draws
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.parameters import Reparameterisation
from bayespref.core.priors import Distribution, PriorTerm
from bayespref.data.features.coding import Coding
from bayespref.data.features.tables import Roster
from bayespref.errors import listing
from bayespref.models.knots import Knots, keys
from bayespref.models.populations import SPARE_NOISE
from bayespref.models.presentation import Presentation
from bayespref.models.scale.random_effects import RandomScale
from bayespref.models.structure import Setting, for_every_draw


class DriftingScale(RandomScale):
    """The counterpart of scores/drifting_scale.stan.

    An item's mean score is that of `RandomScale`, and its walk lies around that. The value "path"
    has the scores at the knots. "item_score" has those at the last time, centred, and scores any
    cell that has no time.
    """

    knots: Knots
    derived = ("item_score",)
    hyperparameters = ("drift",)
    numbers_per_cell = 1

    def __init__(self, setting: Setting, no_features: Coding, clusters: Array) -> None:
        super().__init__(setting, no_features, clusters)
        tasks = setting.data.tasks
        shown = setting.slot_cells(tasks)
        self.knots = Knots.of(shown.item, shown.keys["time"], tasks.count[tasks.members.task])
        # Over the whole span a score is expected to change by about 1, whatever the unit of time.
        rate = float(f"{np.sqrt(self.knots.span):.3g}")
        self._drift_prior = Distribution("exponential", (rate,))
        self.typical_drift = setting.typical_spread("drift", 1 / rate)
        n_steps = len(self.knots.stepped_to)
        self._jumps = np.zeros(n_steps)
        if setting.item_spread:
            self.typical_drift = setting.item_spread.drift
            for step, variance in setting.item_spread.jumps:
                self._jumps[step] = variance
        self.shapes |= {"step_z": (n_steps,), "log_drift": (int(self.residuals.is_learned),)}
        self.n_params += n_steps
        self.residuals.n_params += n_steps
        self.dims |= {"path": ("knot",)}

    @property
    def coords(self) -> dict[str, pd.Index]:
        data = self.setting.data
        assert data.clock
        times = data.clock.labels_at(self.knots.time).astype(str)
        pairs = zip(data.items[self.knots.item], times, strict=True)
        return {"knot": pd.Index([f"{item}: {time}" for item, time in pairs])}

    @property
    def presentation(self) -> Presentation:
        knots = self.knots
        jumped = np.unique(knots.item[knots.stepped_to[self._jumps > 0]])
        notes = []
        if len(jumped):
            names = listing(self.setting.data.items[jumped])
            notes = [f"The score of {names} seems to have changed suddenly, beyond the drift."]
        return replace(super().presentation, coefficients=("item_spread", "drift"), notes=notes)

    def part(self) -> Part:
        constant = super().part()
        knots = self.knots
        cells = self.setting.cells
        before, after, weight = knots.around(cells.item, cells.keys["time"])
        data = {
            "n_knots": len(knots),
            "n_steps": len(knots.stepped_to),
            "root_gap": knots.root_gap,
            "jump_variance": self._jumps,
            "knot_position": 1 + np.arange(len(knots)) - knots.item,
            "knot_share": knots.share,
            "last_knot": knots.last + 1,
            "knot_before": before + 1,
            "knot_after": after + 1,
            "weight_after": weight,
            "typical_drift" if self.residuals.is_learned else "drift": self.typical_drift,
        }
        options = {**constant.options, "drift_prior": self._drift_prior}
        options["has_jumps"] = bool(self._jumps.any())
        return Part("scores/drifting_scale.stan", options, {**constant.data, **data})

    @property
    def priors(self) -> list[PriorTerm]:
        meaning = "The standard deviation of a score's change in a year, or in one unit of time."
        drift = PriorTerm("drift", self._drift_prior, "positive", meaning, self._drift)
        return [*super().priors, drift]

    @property
    def plain_form(self) -> list[Reparameterisation]:
        def to_raw(plain: Values, _: Values) -> Values:
            return {"log_drift": np.log(plain["drift"] / self.typical_drift)}

        drift = Reparameterisation(lambda raw: {"drift": self._drift(raw)}, to_raw)
        return [*super().plain_form, drift] if self.residuals.is_learned else super().plain_form

    def _drift(self, raw: Values) -> Array:
        """A posterior mode holds it, and has no entry in this block."""
        return self.typical_drift * np.exp(raw["log_drift"].sum(1))

    def step_sizes(self, drift: Array) -> Array:
        """Draws by steps: their standard deviations for a unit of time, with any jumps."""
        return np.sqrt(drift[:, None] ** 2 + self._jumps)

    def natural(self, raw: Values) -> Values:
        values = super().natural(raw)
        drift = self._drift(raw)
        walk = self.knots.walk(self.step_sizes(drift) * raw["step_z"])
        path = values["item_score"][:, self.knots.item] + walk
        latest = path[:, self.knots.last]
        centred = latest - latest.mean(1, keepdims=True)
        return values | {"item_score": centred, "path": path, "drift": drift}

    def scores_at(self, values: Values, item: Array, time: Array, rng: Generator) -> Array:
        """Draws of these items' scores at these times, with all that the walk leaves unsure."""
        interpolated = values["path"] @ self.knots.interpolation(item, time).T
        return interpolated + self._bridge(values, item, time, rng)

    def centred_at(self, values: Values, time: float, seed: int) -> Array:
        """Draws of "item_score" at another time.

        A seed has the same noise at every time. So bands over time are smooth, but these are no
        joint draws of several times.
        """
        item = np.arange(len(self.knots.last))
        times = np.full(len(item), time)
        before, after, weight = self.knots.around(item, times)
        score = (1 - weight) * values["path"][:, before] + weight * values["path"][:, after]
        noise = np.random.default_rng([seed, 2]).standard_normal(score.shape)
        bridge = self.knots.bridge_sd(item, times) * (noise - noise.mean(0))
        score += self._size_of_bridge(values) * bridge
        return score - score.mean(1, keepdims=True)

    def _size_of_bridge(self, values: Values) -> Array:
        """Unseen times may hold jumps too, at the average rate of those that were found.

        An estimate has no bridge, and its perturbed copies carry its uncertainty.
        """
        of_jumps = np.average(self._jumps, weights=self.knots.root_gap**2)
        return np.sqrt(values["drift"][:, None] ** 2 + of_jumps) * values.get(SPARE_NOISE, 1)

    def _bridge(self, values: Values, item: Array, time: Array, rng: Generator) -> Array:
        return self._size_of_bridge(values) * self.knots.bridge(item, time, n_draws(values), rng)

    def extend(
        self, values: Values, subjects: Roster, items: Roster, cells: Cells, rng: Generator
    ) -> Values:
        """Cells that were observed are interpolated, as in the fit. Others leave that by chance."""
        added = super().extend(values, subjects, items, cells, rng)
        if "time" not in cells.keys:
            return added
        asked = keys(cells.item, cells.keys["time"])
        unseen = np.unique(asked[~_found(self.knots.shown, asked)[1]])
        if not len(unseen):
            return added
        bridge = self._bridge(values, unseen.real.astype(np.int64), unseen.imag, rng)
        return added | {"_bridge": bridge, "_unseen": for_every_draw(unseen, values)}

    def scores(self, values: Values, cells: Cells) -> Array:
        if "time" not in cells.keys:
            return (values["item_score"] + self._level(values))[:, cells.item]
        time = cells.keys["time"]
        before, after, weight = self.knots.around(cells.item, time)
        score = (1 - weight) * values["path"][:, before] + weight * values["path"][:, after]
        if "_unseen" in values:
            position, is_unseen = _found(values["_unseen"][0], keys(cells.item, time))
            score[:, is_unseen] += values["_bridge"][:, position[is_unseen]]
        return score

    def _level(self, values: Values) -> Array | float:
        """What centring took from the last scores, where thresholds or teams' sizes feel it."""
        if self.setting.response.is_relative and "extra_member" not in values:
            return 0.0
        return values["path"][:, self.knots.last].mean(1, keepdims=True)

    def shifted(self, values: Values, shift: Array) -> Values:
        path = values["path"] + shift[:, 0, self.knots.item]
        return super().shifted(values, shift) | {"path": path}


def _found(among: Array, asked: Array) -> tuple[Array, Array]:
    """Where each of `asked` would be `among` some sorted keys, and whether it is there."""
    position = np.searchsorted(among, asked).clip(max=len(among) - 1)
    return position, among[position] == asked

"""A score model needs only the members that `Model` and `Structure` call required."""

from dataclasses import dataclass

import pandas as pd
import pytest
from combinations import data_of

import bayespref as bp
from bayespref.core.arrays import zero_sum
from bayespref.models import Model
from bayespref.models.structure import Structure

FREE_SCALE = bp.Scale(item_residual=False)


class LeastStructure(Structure):
    """It borrows the Stan half of a scale."""

    def __init__(self, setting):
        self.setting = setting
        self._scale = FREE_SCALE.structure(setting)
        self.shapes = self._scale.shapes
        self.n_params = len(setting.data.items) - 1
        self.dims = {"item_score": ("item",)}

    def part(self):
        return self._scale.part()

    @property
    def priors(self):
        return self._scale.priors

    def natural(self, raw):
        return {"item_score": zero_sum(raw["effect"][..., 0])}

    def scores(self, values, cells):
        return values["item_score"][:, cells.item]


@dataclass(frozen=True, repr=False, eq=False)
class LeastModel(Model):
    in_words = "Each item has a score."
    differs_by_subject = False

    def structure(self, setting):
        return LeastStructure(setting)


@pytest.mark.parametrize("kind", ["pairs", "best-worst", "ratings"])
def test_the_required_members_are_enough_to_fit_and_predict(kind):
    data = data_of(kind)
    least, scale = (bp.optimize(model, data, seed=0) for model in (LeastModel(), FREE_SCALE))
    pd.testing.assert_frame_equal(least.items, scale.items, atol=1e-3)
    pd.testing.assert_frame_equal(least.predict(data), scale.predict(data), atol=1e-3)


def test_they_are_enough_to_sample_and_by_default_new_items_are_refused():
    posterior = bp.sample(LeastModel(), data_of("pairs"), seed=0)
    assert posterior.items["score"].sum() == pytest.approx(0, abs=1e-5)
    new = bp.Pairs(pd.DataFrame({"first": ["new"], "second": [0], "outcome": [1]}))
    with pytest.raises(bp.DataError, match="only a model with item_features"):
        posterior.predict(new)

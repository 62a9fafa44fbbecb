"""The options of preference maps."""

from dataclasses import replace

import numpy as np
import pytest
from support import frame, map_study

import bayespref as bp


def test_models_are_frozen_printable_values():
    model = bp.IdealPoint(dims=3, item_features=["price"], link="logit")
    assert repr(model) == "IdealPoint(dims=3, item_features=['price'], link='logit')"
    assert model == replace(model) != replace(model, dims=2)
    with pytest.raises(AttributeError):
        model.dims = 1


@pytest.mark.parametrize(
    "options, message",
    [
        ({"dim": 2}, "Did you mean 'dims'"),
        ({"dims": 0}, "at least 1"),
        ({"link": "probti"}, "Did you mean 'probit'"),
        ({"fixed_items": frame(np.eye(3))[["dim1"]]}, "needs 2 columns"),
        (
            {"fixed_items": frame(np.eye(2)), "item_features": ["price"]},
            "nothing for item_features",
        ),
        ({"fixed_items": frame(np.eye(2)), "axes": "subjects"}, "does not apply"),
        ({"fixed_items": frame(np.eye(2))}, "no row for item '2'"),
        ({"dims": 10}, "10 items can span at most 9"),
        ({"dispersion": "subject"}, "vector lengths"),
        ({"thresholds": "subject"}, "applies to Ratings"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bp.optimize(bp.Vector(**options), map_study(bp.Vector, repeats=1)[0])

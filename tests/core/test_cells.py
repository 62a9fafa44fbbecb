"""Cells keep every key, including one that only a score model knows of."""

from dataclasses import dataclass

import numpy as np
import pytest
from combinations import data_of

import bayespref as bp
from bayespref.core.cells import Cells
from bayespref.models import MODELS, Model
from bayespref.models.problem import Problem


def rows(cells):
    return list(zip(*(key.tolist() for key in cells.keys.values()), strict=True))


@pytest.fixture
def cells():
    subject, item, time = np.array([(1, 0, 2), (0, 0, 2), (0, 0, 1), (1, 0, 2), (0, 1, 1)]).T
    return Cells(subject, item, time=time)


def test_a_further_key_survives_taking_merging_and_pooling(cells):
    assert list(cells.keys) == ["subject", "item", "time"] and cells.other is None
    assert rows(cells.take(np.array([4, 0]))) == [(0, 1, 1), (1, 0, 2)]
    distinct, position = cells.distinct()
    assert rows(distinct) == [(0, 0, 1), (0, 0, 2), (0, 1, 1), (1, 0, 2)]
    assert rows(distinct.take(position)) == rows(cells)
    pooled, position = cells.pooled()
    assert rows(pooled) == [(0, 0, 1), (0, 0, 2), (0, 1, 1)]
    assert position.tolist() == [1, 1, 0, 1, 2]


def test_any_key_can_be_pooled_over_or_removed(cells):
    assert rows(cells.pooled("time")[0]) == [(0, 0, 0), (0, 1, 0), (1, 0, 0)]
    assert list(cells.with_keys(time=None).keys) == ["subject", "item"]


def test_cells_with_a_further_key_are_no_grid_of_subjects_by_items():
    grid = Cells(*np.indices((2, 3)).reshape(2, -1))
    assert grid.grid_width == 3 and grid.with_keys(time=np.arange(6)).grid_width == 0


@dataclass(frozen=True, repr=False, eq=False)
class BySize(bp.Scale):
    """Its cells tell tasks of different sizes apart. Rankings have no advantage."""

    @property
    def cell_keys(self):
        return ("size", "advantage")


@pytest.mark.parametrize("options", [{}, {"subject_features": ["age"]}, {"segments": 2}])
def test_a_key_that_a_model_declares_reaches_the_cells_that_are_fitted_and_scored(options):
    data = data_of("weak ties")
    problem = Problem(BySize(**options), data, "map")
    assert list(problem.cells.keys) == ["subject", "item", "size"]
    tasks = problem.tasks
    assert np.ptp(tasks.size) > 0
    assert (problem.cells.keys["size"][problem.slot_cell] == tasks.size[tasks.task]).all()
    values = problem.values(problem.point({})[None])
    scoring = problem.scoring(values, data.tasks, np.random.default_rng(0))
    size = scoring.cells.keys["size"][scoring.slot_cell]
    assert (size == data.tasks.size[data.tasks.task]).all()


def test_a_key_that_the_scores_ignore_leaves_the_fit_as_it_was():
    data = data_of("weak ties")
    keyed, plain = (bp.optimize(model, data, method="ml") for model in (BySize(), bp.Scale()))
    assert keyed.loglik == pytest.approx(plain.loglik)
    assert np.allclose(keyed.predict(data), plain.predict(data), atol=1e-4)


def test_every_public_model_is_registered():
    public = [getattr(bp, name) for name in bp.__all__]
    models = {kind for kind in public if isinstance(kind, type) and issubclass(kind, Model)}
    assert models - {Model} == set(MODELS.values())

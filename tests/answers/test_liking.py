"""Contours of liking on a preference map."""

import numpy as np
import pytest
import support
from support import CIRCLE, any_warnings, new_axes

import bayespref as bp


@pytest.mark.parametrize("kind", [bp.Vector, bp.IdealPoint])
def test_contours_are_the_weighted_share_who_beat_their_own_mean(kind):
    from bayespref.answers.liking import share_who_like
    from bayespref.results import solution_of

    rng = np.random.default_rng(0)
    people = rng.normal(size=(7, 2))
    places = rng.normal(size=(30, 2))
    weight = rng.uniform(1, 3, 7)
    table = support.simulated_ratings(people @ CIRCLE.T, rng)
    data = bp.Ratings(table.assign(w=weight[table["subject"]]), weight="w")
    fixed = {"fixed_items": support.frame(CIRCLE), "fixed_subjects": support.frame(people)}
    with any_warnings():
        fit = bp.optimize(kind(**fixed, thresholds="common"), data, seed=0)
    score = (lambda a, b: a @ b.T) if kind is bp.Vector else support.ideal_point_scores
    likes = score(people, places) > score(people, CIRCLE).mean(1, keepdims=True)
    np.testing.assert_allclose(
        share_who_like(solution_of(fit), places), weight @ likes / weight.sum()
    )
    assert len(bp.plot_map(fit, contour=True, ax=new_axes()).child_axes) == 1

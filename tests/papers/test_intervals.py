"""Takane (1984), 13-47: effects of the intervals between levels, on simulated similarities."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import support
from scipy.special import expit
from support import item_table, ml

import bayespref as bp

FACTORS = ["size", "tone"]
PLACES = {"size": {"S": 0, "M": 0.5, "L": 1.4}, "tone": {"a": 0.8, "b": 0, "c": 1.2}}


def likeness(power, weights=((1, 1),)):
    """Subjects by items by items."""
    points = np.column_stack([item_table()[name].map(PLACES[name]) for name in FACTORS])
    return -(support.distances(points, weights, power) ** power)


def expected_tetrads(score, items=None):
    """Both outcomes of every two pairs, weighted by their probability, so ML finds the truth."""
    a, b, c, d = np.array([(*p, *q) for p, q in combinations(combinations(range(9), 2), 2)]).T
    shown = pd.DataFrame({"a": a, "b": b, "c": c, "d": d})
    table = pd.concat(
        shown.assign(
            subject=n, outcome=outcome, count=expit(sign * (likeness[a, b] - likeness[c, d]))
        )
        for n, likeness in enumerate(score)
        for outcome, sign in (("first", 1), ("second", -1))
    )
    return bp.Similarities.from_tetrads(
        table.reset_index(drop=True), items=item_table() if items is None else items
    )


def test_free_intervals_are_the_lengths_to_the_power():
    fit = ml(bp.Additive(FACTORS, "none", intervals=True), expected_tetrads(likeness(2)))
    delta = -fit.effects * fit.weights.iloc[0].reindex(fit.effects.index, level="factor")
    assert delta["size"].to_dict() == pytest.approx(
        {"L to M": 0.9**2, "L to S": 1.4**2, "M to S": 0.5**2}, abs=1e-4
    )
    assert fit.importance["size"].iloc[0] == pytest.approx(1.4**2 / (1.4**2 + 1.2**2), abs=1e-4)


def test_varying_the_power_finds_the_true_one():
    weights = np.array([[1, 2], [1.5, 0.5]])
    data = expected_tetrads(likeness(2, weights))
    fits = {power: ml(bp.Additive(FACTORS, power=power), data, starts=2) for power in (1, 2, 3)}
    for power, fit in fits.items():
        length = (-fit.effects) ** (1 / power)
        assert length["size", "L to S"] == pytest.approx(length["size"].drop("L to S").sum())
        assert length["tone", "b to c"] == pytest.approx(length["tone"].drop("b to c").sum())
    np.testing.assert_allclose(fits[2].weights / fits[2].weights.iloc[0], weights / [1, 2], 1e-3)
    free = ml(bp.Additive(FACTORS, intervals=True), data, starts=1)
    assert fits[2].loglik == pytest.approx(free.loglik, abs=1e-4)
    assert fits[2].loglik > max(fits[1].loglik, fits[3].loglik) + 0.5

    matches = ml(bp.Additive(FACTORS), data, starts=1)
    table = bp.compare({"matches": matches, "two": fits[2], "free": free})
    assert table.loc["free", ["against", "df"]].tolist() == ["two", 2]
    assert table["against"].count() == 1
    assert bp.compare({"matches": matches, "free": free}).loc["free", "df"] == 4
    again = ml(fits[3].model, data, init=fits[3])
    assert again.loglik == pytest.approx(fits[3].loglik)


def test_labels_and_row_order_change_nothing_and_the_fit_can_be_saved(tmp_path):
    table = support.simulated_similarities(likeness(1.5), np.random.default_rng(0), 4, 80)
    renamed = item_table().replace({"size": {"S": "x", "M": "z", "L": "y"}})
    model = bp.Additive(FACTORS, "none", power=1.5)
    original, other = (
        bp.optimize(model, bp.Similarities(rows, items=items), seed=0, starts=3)
        for rows, items in ((table, item_table()), (table.sample(frac=1, random_state=0), renamed))
    )
    assert original.loglik == pytest.approx(other.loglik, abs=1e-4)
    assert original.effects["size", "M to S"] == pytest.approx(
        other.effects["size", "x to z"], abs=1e-4
    )
    original.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").model == model
    pd.testing.assert_frame_equal(bp.load(tmp_path / "fit.nc").predict(), original.predict())


def test_an_interval_that_was_never_shown_needs_a_power():
    table = support.simulated_similarities(likeness(2), np.random.default_rng(0), 4, 80)
    shown = table[abs(table["a"] % 3 - table["b"] % 3) < 2].groupby("task")
    data = bp.Similarities(shown.filter(lambda task: len(task) > 1), items=item_table())
    everything = bp.Similarities(table, items=item_table())
    with pytest.raises(bp.DataError, match=r"never paired '[SL]', '[SL]' of 'size'"):
        ml(bp.Additive(FACTORS, "none", intervals=True), data).predict(everything)
    on_a_line = ml(bp.Additive(FACTORS, "none", power=2), data, starts=1)
    assert on_a_line.predict(everything, level=None)["p_best"].sum() == pytest.approx(80)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: bp.Additive(FACTORS, power=0.5), "at least 1"),
        (lambda: bp.Additive(FACTORS, intervals="yes"), "True or False"),
        (lambda: bp.Additive(FACTORS, "effects", power=2), "shared effects"),
        (lambda: bp.AdditiveDifference(FACTORS, intervals=True), "are for Additive"),
        (
            lambda: ml(bp.Additive(["A", "B"], power=2), bp.datasets.weighted_additive_small()),
            "single items",
        ),
    ],
)
def test_options_that_do_not_apply_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"power": 1}, {"power": 2}, {"intervals": True}], ids=repr)
def test_the_posterior_recovers_the_intervals(options):
    rng = np.random.default_rng(0)
    power = options.get("power", 2)
    score = likeness(power, rng.normal(1.5, 0.4, (10, 2)))
    data = bp.Similarities(support.simulated_similarities(score, rng, 6, 20), items=item_table())
    found = bp.sample(bp.Additive(FACTORS, **options), data, seed=0).coefficients.iloc[:3]
    delta = np.array([0.9, 1.4, 0.5]) ** power
    assert (abs(found["estimate"] + delta / np.sqrt(np.mean(delta**2))) < 3 * found["sd"]).all()

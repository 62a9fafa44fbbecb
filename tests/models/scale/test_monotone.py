"""Part-worths that may only rise or fall. The data are simulated."""

import conjoint
import numpy as np
import pandas as pd
import pytest
from conjoint import ALIKE, ALIKE_TERMS, FEATURES, WORTH, read, study
from scipy import stats
from scipy.optimize import minimize
from scipy.special import log_softmax
from support import any_warnings, ml

import bayespref as bp


@pytest.mark.parametrize("individual", [False, True])
def test_a_limit_that_the_data_oppose_is_warned_of(individual):
    model = bp.Scale(FEATURES, individual=individual, monotone={"brand": ["a", "b", "c"]})
    with pytest.warns(bp.FitWarning, match="'brand' go against monotone"):
        bp.optimize(model, read(ALIKE))


def test_monotone_ml_is_the_constrained_maximum():
    table = ALIKE.assign(price=ALIKE["price"].map({1: "$1.25", 2: "$10", 3: "$1.5", 4: "$12"}))
    steps = np.c_[
        ALIKE_TERMS[:, :3],
        ALIKE_TERMS[:, 3:] != 1,
        np.isin(ALIKE_TERMS[:, 3:], [2, 4]),
        ALIKE_TERMS[:, 3:] == 4,
    ]

    def deviance(b):
        return -log_softmax((steps @ b).reshape(-1, 3), axis=1).ravel() @ ALIKE["chosen"]

    right = minimize(deviance, np.zeros(6), bounds=[(None, None)] * 3 + [(None, 0)] * 3, tol=1e-12)
    data = read(table, categorical=["price"])
    with pytest.warns(bp.FitWarning, match="holds it level"):
        fit = ml(bp.Scale(FEATURES, monotone={"price": "decreasing"}), data)
    assert fit.converged and fit.loglik == pytest.approx(-right.fun, abs=1e-4)
    assert np.isclose(right.x, 0).any()
    shown = [label.get_text() for label in bp.plot_effects(fit).get_yticklabels()][-4:]
    assert shown == ["price=$1.25", "price=$1.5", "price=$10", "price=$12"]


def test_a_limit_that_does_not_bind_changes_no_maximum():
    free, held = (
        ml(bp.Scale(FEATURES, monotone=monotone), read(ALIKE))
        for monotone in (None, {"price": "decreasing"})
    )
    pd.testing.assert_frame_equal(held.coefficients, free.coefficients, atol=1e-4)


def test_monotone_holds_for_every_subject_in_every_draw_and_for_newcomers():
    table, worths = study(n_subjects=40, spread=1.0, worth=WORTH * [1, 1, 1, 1, 1.6])
    monotone = {"price": "decreasing", "brand": ["c", "b", "a"]}
    model = bp.Scale([*FEATURES, "price:age"], individual=True, monotone=monotone)
    with any_warnings():
        post = bp.sample(model, read(table), draws=100, warmup=100, chains=2, seed=0)
    worth = post.idata.posterior["part_worth"]
    assert (worth.sel(item_feature="price") < 0).all()
    assert (worth.isel(item_feature=[0, 1, 2]).diff("item_feature") < 0).all()
    assert post.coefficients.at["beta[price]", "estimate"] == pytest.approx(
        worths[:, 4].mean(), abs=0.25
    )
    assert post.coefficients.at["beta[price]", "estimate"] == pytest.approx(
        post.subjects["price"].mean(), abs=0.06
    )
    free = post.idata.posterior.isel(chain=0, draw=0, free_worth=3, other_free_worth=3)
    age = stats.zscore(table.groupby("subject")["age"].first().to_numpy())
    noise = float(free["free_covariance"]) ** 0.5 * stats.norm.ppf(np.arange(0.0005, 1, 0.001))
    step = np.logaddexp(
        0, np.polyval(free["free_mean"].to_numpy()[::-1], age)[:, None] + noise
    ).mean()
    unit = post.data.item_table.select("price", post.data.items).std(ddof=0)
    assert float(free["beta"].sel(item_feature="price")) == pytest.approx(-step / unit, rel=1e-3)
    asked = pd.DataFrame(
        {"subject": "new", "brand": "a", "size": 0, "price": [1, 2], "age": 90, "w": 1}
    )
    assert post.predict(read(asked, chosen=None), level=0.999)["p_chosen_lower"].iloc[0] >= 0.5


@pytest.mark.parametrize(
    "options, words",
    [
        ({"monotone": {"brand": "increasing"}}, "no known order"),
        ({"monotone": {"brand": ["a", "b"]}}, "lacks 'c'"),
        ({"monotone": {"price": [1, 2]}}, "read as numbers"),
        ({"monotone": {"price": "decrease"}}, "Did you mean 'decreasing'"),
        ({"monotone": {"cost": "decreasing"}}, "not in item_features"),
        ({"monotone": {"price": "decreasing"}, "subject_features": ["age"]}, "individual=True"),
    ],
)
def test_faulty_limits(options, words):
    with pytest.raises(ValueError, match=words):
        bp.optimize(bp.Scale(FEATURES, **options), read(ALIKE))


def test_an_ordered_categorical_keeps_its_order_when_saved(tmp_path):
    table = ALIKE.astype({"brand": pd.CategoricalDtype(["c", "b", "a"], ordered=True)})
    fit = bp.optimize(bp.Scale(FEATURES, monotone={"brand": "increasing"}), read(table))
    fit.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").coefficients["estimate"][:3].is_monotonic_increasing


def test_a_true_constraint_leaves_a_weak_price_as_it_is():
    table = conjoint.study(n_subjects=150, n_tasks=12, worth=np.array([0.6, 0, -0.6, 0.5, -0.15]))[
        0
    ]
    model = bp.Scale(conjoint.FEATURES, individual=True, monotone={"price": "decreasing"})
    fit = bp.optimize(model, conjoint.read(table)).with_errors(cluster="model")
    estimate, se = fit.coefficients.loc["beta[price]"]
    assert abs(estimate + 0.15) < 3 * se

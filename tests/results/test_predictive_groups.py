"""What `idata` holds besides the draws, and when that is computed."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from combinations import SCORE_MODELS, data_of, problems
from scipy import special, stats
from support import any_warnings, mostly_slow

import bayespref as bp
from bayespref.models.problem import Problem
from bayespref.results import arviz_bridge, predictive_groups

GROUPS = ["observed_data", "log_likelihood", "posterior_predictive", "prior", "prior_predictive"]
ORDERS = ["cab", "cba", "cab", "acb", "bca", "cab", "cba", "acb"]


def rankings(**options):
    rows = [(n, item, k + 1) for n, order in enumerate(ORDERS) for k, item in enumerate(order)]
    return bp.Rankings(pd.DataFrame(rows, columns=["subject", "item", "rank"]), **options)


@pytest.fixture(scope="module")
def ranked():
    with any_warnings():
        return bp.sample(bp.Scale(), rankings(), draws=250, seed=1)


@pytest.fixture
def post(ranked):
    """A copy whose idata was never read."""
    return pickle.loads(pickle.dumps(ranked))


@pytest.mark.arviz
def test_nothing_is_computed_until_it_is_read(post, monkeypatch):
    for owner, name in [
        (Problem, "pointwise"),
        (Problem, "replicates"),
        (predictive_groups, "prior_of"),
    ]:
        monkeypatch.setattr(owner, name, None)
    idata = post.idata.copy().sel(chain=[0])
    assert all("answer" in repr(idata[name]) for name in GROUPS if name != "prior")
    assert idata["prior"]["item_score"].shape[1:] == (1000, 3)
    assert pickle.loads(pickle.dumps(post)).items.equals(post.items)


@pytest.mark.arviz
def test_a_ranking_s_answer_is_its_first_item_and_each_item_has_a_rank(post):
    idata = post.idata
    observed = idata["observed_data"]
    assert observed["answer"].values.tolist() == ["abc".index(order[0]) + 1 for order in ORDERS]
    assert observed["rank of a"].values.tolist() == [o.index("a") + 1 for o in ORDERS]
    simulated = idata["posterior_predictive"]
    ranks = np.stack([simulated[f"rank of {item}"] for item in "abc"], axis=3)
    assert (ranks.argmin(3) + 1 == simulated["answer"].values).all()
    chance = special.softmax(idata["posterior"]["item_score"].values, axis=2).mean((0, 1))
    firsts = (ranks == 1).mean((0, 1, 2))
    np.testing.assert_allclose(firsts, chance, atol=0.02)
    elpd = arviz_bridge.arviz().loo(idata)
    elpd = elpd.elpd if hasattr(elpd, "elpd") else elpd.elpd_loo
    assert bp.compare([post])["elpd"].iloc[0] == pytest.approx(elpd, abs=0.05)


@pytest.mark.slow
@pytest.mark.arviz
def test_an_item_s_name_may_have_a_slash(tmp_path):
    table = rankings().to_frame().replace("a", "and/or")
    with any_warnings():
        post = bp.sample(bp.Scale(), bp.Rankings(table), draws=20, seed=1)
    post.idata.to_netcdf(tmp_path / "all.nc")
    saved = arviz_bridge.arviz().from_netcdf(tmp_path / "all.nc")["observed_data"]
    assert saved["rank of and\N{DIVISION SLASH}or"].values.tolist() == [
        o.index("a") + 1 for o in ORDERS
    ]


def test_a_ranking_made_worst_first_gives_its_worst():
    data = rankings(direction="worst_first")
    coded = predictive_groups._coding(data, data.tasks)(data.tasks)
    assert coded.tolist() == ["abc".index(order[-1]) + 1 for order in ORDERS]


@pytest.mark.arviz
def test_beyond_the_limit_a_group_must_be_asked_for(post, monkeypatch):
    monkeypatch.setattr(predictive_groups, "MOST_NUMBERS", 4000)
    assert not any(hasattr(post.idata, name) for name in GROUPS)
    assert [hasattr(post.with_predictions().idata, name) for name in GROUPS] == [1, 1, 1, 0, 0]
    monkeypatch.setenv("BAYESPREF_MAX_GB", "1e-5")
    with pytest.raises(bp.DataError, match="memory"):
        post.idata["log_likelihood"].load()
    with pytest.raises(bp.DataError, match="memory"):
        post.with_predictions()


@pytest.mark.slow
@pytest.mark.arviz
def test_arviz_plots_and_saves_the_prior_unasked(post, tmp_path):
    az = arviz_bridge.arviz()
    idata = post.idata
    if hasattr(az, "plot_ppc_dist"):
        plots = az.plot_ppc_dist(idata, group="prior_predictive", backend="matplotlib")
        axes = plots.viz["figure"].item().axes
        titles = [ax.get_title() for ax in axes]
        az.plot_prior_posterior(idata, var_names=["item_spread"])
    else:
        titles = [ax.get_xlabel() for ax in az.plot_ppc(idata, group="prior", num_pp_samples=9)]
        az.plot_dist_comparison(idata, var_names=["item_spread"])
    assert titles == ["answer", "rank of a", "rank of b", "rank of c"]
    idata.to_netcdf(tmp_path / "all.nc")
    for whole in (az.from_netcdf(tmp_path / "all.nc"), pickle.loads(pickle.dumps(idata))):
        assert stats.kstest(np.log(whole["prior"]["item_spread"]).values.ravel(), "norm")[0] < 0.05
        ranks = [whole["prior_predictive"][f"rank of {item}"].mean() for item in "abc"]
        np.testing.assert_allclose(ranks, 2, atol=0.05)
    assert post.with_prior().idata["prior"].equals(idata["prior"])


@pytest.mark.slow
def test_a_map_s_prior_is_turned_to_match_and_has_its_spread(analgesic_posterior):
    idata = analgesic_posterior.idata
    prior = idata["prior"]
    stated = bp.priors(analgesic_posterior.model, analgesic_posterior.data)["prior"]
    assert stated["subject_spread"] == "gamma(2, 2)"
    spread = prior["subject_spread"].values.ravel()
    assert stats.kstest(spread, stats.gamma(2, scale=0.5).cdf)[0] < 0.05
    np.testing.assert_allclose(spread**2, prior["subject_covariance"].values[..., 0, 0].ravel())
    mean = idata["posterior"]["item_coords"].mean(("chain", "draw")).values
    products = prior["item_coords"].values.mT @ mean
    np.testing.assert_allclose(products, products.mT, atol=1e-8)  # As after a Procrustes rotation.


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format1_posterior", "format3_residual"])
def test_an_old_saved_fit_has_all_the_groups(name):
    idata = bp.load(Path(__file__).parents[1] / "fixtures" / f"{name}.nc").idata
    for group in GROUPS:
        assert all(np.isfinite(array).all() for array in idata[group].data_vars.values())


@pytest.mark.slow
def test_an_objective_that_is_no_likelihood_is_not_offered_as_one():
    post = bp.sample(bp.OrderStatistics(), data_of("weak ties"), seed=1)
    assert [name for name in GROUPS if hasattr(post.idata, name)] == ["prior"]


@pytest.mark.parametrize("model", mostly_slow(SCORE_MODELS, 200, slow_every=7), ids=str)
def test_every_parameter_with_a_named_prior_is_among_the_draws(model):
    seen = set()
    for problem in problems(model, ["posterior"]):
        names = frozenset(term.name.partition("[")[0] for term in problem.priors)
        if names in seen or not problem.size:
            continue
        seen.add(names)
        points = problem.point({}) + np.random.default_rng(0).uniform(0.1, 0.5, (2, problem.size))
        groups = arviz_bridge.draw_groups(
            problem, problem.values(points), np.ones((1, 2, 7)), False
        )
        drawn = groups["posterior"].dataset()
        assert {name.replace("correlation", "part_worth_correlation") for name in names} <= {*drawn}

"""A saved fit comes back whole, and a damaged file is named."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from combinations import SCORE_MODELS, data_of, kinds_for
from support import any_warnings, mostly_slow, pairs_table

import bayespref as bp
from bayespref.results.arviz_bridge import arviz
from bayespref.results.storage import FORMAT_VERSION

FIXTURES = Path(__file__).parents[1] / "fixtures"


def assert_same(fit, loaded):
    assert type(loaded) is type(fit) and loaded.model == fit.model
    assert str(loaded.summary()) == str(fit.summary())
    for name in ("items", "subjects", "coefficients"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(fit, name))
    pd.testing.assert_frame_equal(loaded.data.to_frame(), fit.data.to_frame())
    with any_warnings():  # A joint mode has no intervals.
        pd.testing.assert_frame_equal(loaded.predict(loaded.data), fit.predict(fit.data))


@pytest.mark.parametrize("model", mostly_slow(SCORE_MODELS[::2], quick_every=5), ids=repr)
def test_an_estimate_comes_back_whole(model, tmp_path):
    kinds = kinds_for(model)
    with any_warnings():
        fit = bp.optimize(
            model, data_of(kinds[SCORE_MODELS.index(model) // 2 % len(kinds)]), starts=1
        )
    fit.save(tmp_path / "fit.nc")
    assert_same(fit, bp.load(tmp_path / "fit.nc"))


@pytest.mark.arviz
def test_a_posterior_comes_back_whole(analgesic_posterior, tmp_path):
    analgesic_posterior.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert_same(analgesic_posterior, loaded)
    assert loaded.diagnostics == analgesic_posterior.diagnostics
    assert loaded.idata.posterior["gamma"].equals(analgesic_posterior.idata.posterior["gamma"])


def test_modes_come_back_with_their_weights(mirrored_posterior, tmp_path):
    mirrored_posterior.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert_same(mirrored_posterior, loaded)
    for mode, again in zip(mirrored_posterior.modes, loaded.modes, strict=True):
        assert_same(mode, again)
        assert (again.weight, again.diagnostics) == (mode.weight, mode.diagnostics)


def test_a_saved_estimate_can_still_find_its_errors():
    """They come from the saved point, so its layout must be the one that the programs read."""
    saved = bp.load(FIXTURES / "format1_estimate.nc")
    problem = saved._problem
    values = saved._values
    about = {"engine": "stanli", "seed": 0, "warnings": [], "starts": 1, "starts_at_best": 1}
    fresh = bp.Estimate(problem, values, point=saved._point, converged=True, **about)
    pd.testing.assert_frame_equal(fresh.coefficients, saved.coefficients, rtol=1e-3)


def test_odd_labels_and_skipped_rows_survive(tmp_path):
    table = pairs_table(("007", "é/€", "first"), ("007", "NA", None), ("NA", "é/€", "second"))
    with pytest.warns(bp.DataWarning, match="Skipped 1"):
        fit = bp.optimize(bp.Scale(), bp.Pairs(table.set_axis(list("xyz"))))
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert_same(fit, loaded)
    assert loaded.data.n_skipped == 1


def test_files_of_format_1_still_open():
    """Never regenerate these: they stand for the files that users already have."""
    estimate, posterior = (
        bp.load(FIXTURES / f"format1_{kind}.nc") for kind in ("estimate", "posterior")
    )
    assert estimate.loglik == pytest.approx(-13.852, abs=2e-3)
    assert estimate.coefficients["se"].notna().all()
    expected = pd.read_csv(FIXTURES / "format1_posterior_items.csv", index_col=0)
    np.testing.assert_allclose(posterior.items, expected)
    assert posterior.modes == (posterior,) and posterior.diagnostics.min_ebfmi > 0
    assert posterior.shares()["share"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "name, option, kept", [("picks", "ties", "weak"), ("wins", "ordered", False)]
)
def test_data_of_format_1_keep_their_meaning(name, option, kept):
    fit = bp.load(FIXTURES / f"format1_{name}.nc")
    assert fit.data.options[option] == kept
    assert bp.optimize(fit.model, fit.data).loglik == pytest.approx(fit.loglik, abs=1e-5)


def test_a_map_of_ratings_in_format_1_keeps_its_common_thresholds():
    fit = bp.load(FIXTURES / "format1_ratings.nc")
    assert fit.model == bp.Vector(dims=1, thresholds="common")
    assert bp.optimize(fit.model, fit.data, init=fit).loglik == pytest.approx(fit.loglik, abs=1e-3)


def test_damaged_foreign_and_newer_files_are_named(tmp_path):
    path = tmp_path / "fit.nc"
    whole = (FIXTURES / "format1_posterior.nc").read_bytes()
    for content in (whole[: len(whole) // 2], b"first,second\n", b""):
        path.write_bytes(content)
        with pytest.raises(bp.DataError, match=r"fit\.nc is damaged"):
            bp.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file["values/item_coords"][0, 0, 0] += 1e-6
    with pytest.raises(bp.DataError, match="not what was saved"):
        bp.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(bp.DataError, match="newer bayespref"):
        bp.load(path)


@pytest.mark.arviz
def test_arviz_opens_a_saved_posterior(analgesic_posterior, tmp_path, recwarn):
    analgesic_posterior.save(tmp_path / "fit.nc")
    opened = arviz().from_netcdf(tmp_path / "fit.nc")
    original = analgesic_posterior.idata
    for group in ("posterior", "sample_stats", "log_prior"):
        assert set(opened[group].data_vars) == set(original[group].data_vars)
        for name, array in original[group].data_vars.items():
            assert opened[group][name].equals(array), name
    assert opened["sample_stats"]["diverging"].dtype == bool
    assert "item_coords[Bayer, dim1]" in arviz().summary(opened).index
    assert not [warning for warning in recwarn if "scheme" in str(warning.message)]


@pytest.mark.slow
def test_many_subjects_draws_are_saved_whole_in_half_the_room(analgesics, tmp_path, monkeypatch):
    def saved_size():
        post = bp.sample(bp.Scale(individual=True), analgesics, seed=0)
        post.save(tmp_path / "fit.nc")
        assert bp.load(tmp_path / "fit.nc").scores.equals(post.scores)
        return (tmp_path / "fit.nc").stat().st_size

    whole = saved_size()
    monkeypatch.setattr("bayespref.results.storage._MANY_DRAWN", 100_000)
    assert saved_size() < 0.7 * whole


def test_labels_that_hdf5_cannot_hold_are_kept(tmp_path):
    with any_warnings():
        data = bp.Pairs(pairs_table(("a\0b", "c", "first", 5), ("a\0b", "c", "second", 3)))
        bp.sample(bp.Scale(), data, draws=20, seed=0).save(tmp_path / "fit.nc")
    assert list(bp.load(tmp_path / "fit.nc").items.index) == ["a\0b", "c"]


def test_a_changed_draw_is_noticed(analgesic_posterior, tmp_path):
    analgesic_posterior.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file["posterior/item_coords"][0, 0, 0, 0] += 1e-6
    with pytest.raises(bp.DataError, match="not what was saved"):
        bp.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("model", [bp.Scale(["price"], individual=True), bp.IdealPoint()], ids=repr)
def test_a_fit_can_be_sent_between_processes(analgesics, model):
    fit = bp.optimize(model, analgesics, starts=1)
    assert_same(fit, pickle.loads(pickle.dumps(fit)))

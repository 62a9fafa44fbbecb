"""What goes wrong is said plainly: too little memory, Ctrl-C, and things of the wrong kind."""

import inspect
import signal
import subprocess
import sys

import numpy as np
import pytest
import support

import bayespref as bp
from bayespref.results import storage

PLOTS = [name for name in bp.__all__ if name.startswith("plot_")]


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_of_what_is_no_fit_says_so(name, analgesics):
    plot = getattr(bp, name)
    needed = [
        one for one in inspect.signature(plot).parameters.values() if one.default is one.empty
    ]
    with pytest.raises(TypeError, match="not Pairs"):
        plot(*[analgesics] * len(needed))


@pytest.mark.parametrize("change", [{"class": "Spline"}, {"options": {"knots": 3}}])
def test_a_saved_model_that_is_unknown_is_a_data_error(change, analgesics, tmp_path, monkeypatch):
    describe = storage.describe_model
    monkeypatch.setattr(storage, "describe_model", lambda model: describe(model) | change)
    bp.optimize(bp.Scale(), analgesics).save(tmp_path / "fit.nc")
    with pytest.raises(bp.DataError, match=r"does not know.*(Spline|knots)"):
        bp.load(tmp_path / "fit.nc")


def test_loading_and_answers_by_subject_heed_the_memory_limit(
    analgesic_posterior, tmp_path, monkeypatch
):
    analgesic_posterior.save(tmp_path / "fit.nc")
    monkeypatch.setenv("BAYESPREF_MAX_GB", "0.002")
    assert len(analgesic_posterior.shares()) == 8
    with pytest.raises(bp.DataError, match="An answer for 7 groups would need"):
        analgesic_posterior.shares(by="subject")
    with pytest.raises(bp.DataError, match=r"Loading fit\.nc would need"):
        bp.load(tmp_path / "fit.nc")


def test_ctrl_c_in_a_finaliser_still_stops_a_save(analgesics, tmp_path, monkeypatch):
    class Interrupting:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    fit, usual = bp.optimize(bp.Scale(), analgesics), signal.getsignal(signal.SIGINT)
    monkeypatch.setattr(storage, "_checksum", lambda _: str(bool(Interrupting())))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit.save(tmp_path / "fit.nc")
    finally:
        signal.signal(signal.SIGINT, usual)
    assert not list(tmp_path.iterdir())


def test_ctrl_c_during_the_command_s_imports_is_quiet():
    code = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "sys.addaudithook(lambda event, of: event == 'import' and of[0] == 'pandas'"
        " and signal.raise_signal(signal.SIGINT));"
        "from bayespref.cli import main; sys.exit(main(['--help']))"
    )
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, check=False)
    assert (ended.returncode, ended.stdout, ended.stderr) == (130, b"", b"")


def test_every_public_name_loads():
    assert all(callable(getattr(bp, name)) for name in {*bp.__all__} - {"datasets", "__version__"})
    assert bp.datasets.analgesics and set(bp.__all__) <= set(dir(bp)) and not hasattr(bp, "nothing")


@pytest.mark.parametrize("n_items, n_shown", [(32, 32), (70, 30)])
def test_a_summary_shows_a_table_whole_or_says_where_it_stops(n_items, n_shown):
    table = support.simulated_ratings(np.zeros((1, n_items)), np.random.default_rng(0))
    summary = bp.optimize(bp.Scale(), bp.Ratings(table.eval("item = item + 7000"))).summary()
    for text in (str(summary), summary.to_html()):
        assert [n for n in range(n_items) if str(7000 + n) in text] == list(range(n_shown))
        assert (f"first 30 of {n_items} rows" in text) == (n_shown < n_items)

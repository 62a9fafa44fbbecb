"""Writing never loses or exposes a file."""

import os
import stat
import subprocess
import sys

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import pairs_table

import bayespref as bp
from bayespref.io.files import as_typed, inert

on_posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and limits")
WRITERS = {
    "fit.nc": lambda fit, folder: fit.save(f"{folder}/fit.nc"),
    "items.csv": lambda fit, folder: fit.export(folder),
    "page.html": lambda fit, folder: bp.report(fit, f"{folder}/page.html"),
    "model.stan": lambda fit, folder: bp.stan_program(fit.model, fit.data, "map").write(folder),
}


@pytest.fixture(scope="module")
def fit(analgesics):
    return bp.optimize(bp.Scale(), analgesics)


@on_posix
@pytest.mark.parametrize("name", WRITERS)
def test_home_is_expanded_and_a_private_file_stays_private(fit, name, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    WRITERS[name](fit, "~")
    (tmp_path / "home" / name).chmod(0o640)
    WRITERS[name](fit, "~")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert stat.S_IMODE((tmp_path / "home" / name).stat().st_mode) == 0o640


def test_load_expands_home(fit, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    fit.save(tmp_path / "fit.nc")
    assert bp.load("~/fit.nc").loglik == fit.loglik


@on_posix
def test_a_full_disk_is_an_error_that_names_the_file_and_leaves_it_whole(tmp_path):
    """A limit on the size of files makes writing fail halfway, as a full disk does."""
    script = """
import resource, bayespref as bp
fit = bp.optimize(bp.Scale(), bp.datasets.analgesics())
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
try:
    fit.save("fit.nc")
except OSError as error:
    print(error)
"""
    (tmp_path / "fit.nc").write_text("earlier")
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True
    )
    assert b"Cannot write" in done.stdout and b"fit.nc" in done.stdout
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_export_replaces_only_its_own_tables(fit, analgesics, tmp_path):
    bp.optimize(bp.Vector(), analgesics, starts=1).export(tmp_path)
    path = fit.export(tmp_path)[0]
    edited = pd.read_csv(path).assign(price=1).to_csv(index=False).encode("utf-8-sig")
    path.write_bytes(edited)
    with pytest.raises(FileExistsError, match=r"'items\.csv', which is not as bayespref wrote"):
        fit.export(tmp_path)
    assert path.read_bytes() == edited
    fit.export(tmp_path, overwrite=True)
    assert list(pd.read_csv(path)) == ["item", "score", "se"]


def test_an_exported_table_reads_back_with_its_labels(tmp_path):
    labels = ["-10% off", "'-quoted", "=1+1", "a;@b", "'plain"]
    rows = [(a, b, "first") for a in labels for b in labels if a != b]
    fit = bp.optimize(bp.Scale(), bp.Pairs(pairs_table(*rows)))
    assert list(bp.read_table(fit.export(tmp_path)[0])["item"]) == list(fit.items.index)


@given(st.text("'-=a; \t\"", max_size=8))
def test_making_text_inert_can_be_undone(text):
    assert as_typed(inert(text)) == text

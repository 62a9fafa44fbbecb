"""Writing never loses or exposes a file, and replaces only what bayespref wrote."""

import json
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
from bayespref.results.writing import open_folder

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


@pytest.mark.slow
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


@pytest.fixture(scope="module")
def scale(analgesics):
    return bp.optimize(bp.Scale(), analgesics)


@pytest.fixture(scope="module")
def vectors(analgesics):
    return bp.optimize(bp.Vector(), analgesics, starts=1, seed=0)


def names(folder):
    return {path.name for path in folder.iterdir() if not path.name.startswith(".")}


def test_a_table_that_only_looks_like_ours_is_kept(scale, tmp_path):
    mine = "item,score,se\nMine,3,0.2\n".encode("utf-8-sig")
    (tmp_path / "items.csv").write_bytes(mine)
    with pytest.raises(FileExistsError):
        scale.export(tmp_path)
    assert names(tmp_path) == {"items.csv"} and (tmp_path / "items.csv").read_bytes() == mine


def test_an_earlier_fit_s_tables_go_unless_they_were_edited(scale, vectors, tmp_path):
    vectors.export(tmp_path)
    assert {path.name for path in scale.export(tmp_path)} == names(tmp_path)
    assert "subjects.csv" not in names(tmp_path)
    vectors.export(tmp_path)
    (tmp_path / "subjects.csv").write_text("mine")
    scale.export(tmp_path)
    assert (tmp_path / "subjects.csv").read_text() == "mine"


def test_export_does_not_cost_another_saved_fit(scale, vectors, tmp_path):
    with open_folder(tmp_path, False) as folder:
        folder.add("fit.nc", bp.results.fit.fingerprint_of(scale), scale.save)
    with pytest.raises(FileExistsError, match=r"'fit\.nc' of another fit"):
        vectors.export(tmp_path)
    bp.load(tmp_path / "fit.nc").with_errors(cluster="model").export(tmp_path)
    assert "fit.nc" in names(tmp_path)


def test_two_runs_do_not_share_a_folder(scale, tmp_path):
    with open_folder(tmp_path, False), pytest.raises(OSError, match="Another run"):
        scale.export(tmp_path)
    assert scale.export(tmp_path)


@pytest.mark.parametrize("damage", [str.upper, lambda text: text[:20], lambda text: "[]"])
def test_without_a_sound_record_nothing_is_ours(scale, vectors, damage, tmp_path):
    vectors.export(tmp_path)
    record = tmp_path / ".bayespref.json"
    record.write_text(damage(record.read_text()))
    with pytest.raises(FileExistsError):
        scale.export(tmp_path)


def test_a_record_reaches_nothing_outside_its_folder(scale, vectors, tmp_path):
    vectors.export(tmp_path)
    entry = json.loads((tmp_path / ".bayespref.json").read_text())["subjects.csv"]
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / ".bayespref.json").write_text(json.dumps({"../subjects.csv": entry}))
    scale.export(tmp_path / "inner", overwrite=True)
    assert "subjects.csv" in names(tmp_path)


def test_an_edited_program_is_kept(analgesics, tmp_path):
    program = bp.stan_program(bp.Scale(), analgesics, "ml")
    program.write(tmp_path)
    (tmp_path / "model.stan").write_text("// mine")
    with pytest.raises(FileExistsError):
        program.write(tmp_path)
    assert program.write(tmp_path, overwrite=True)[0].read_text() == program.code

"""A folder holds one fit, and only what bayespref wrote there is replaced."""

import json

import pytest

import bayespref as bp
from bayespref.results.writing import open_folder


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

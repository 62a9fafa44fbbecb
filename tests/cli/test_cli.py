import inspect
import json
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import bayespref as bp
from bayespref.cli import main
from bayespref.cli.arguments import MODELS, READERS, flag_of


@pytest.mark.arviz
def test_demo_prints_a_summary_and_writes_the_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    shown = capsys.readouterr().out
    assert "Tylenol" in shown and "good" in shown and "reconstructed" in shown
    assert plt.imread(tmp_path / "analgesics_map.png").std() > 0.01


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = bp.datasets.table("analgesics").rename(columns={"first": "left", "subject": "who"})
    table.to_csv("pairs.csv", sep=";", index=False)
    bp.datasets.table("analgesics_items").to_csv("brands.csv")
    bp.datasets.table("weighted_additive_small").to_csv("ranks.csv", index=False)

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


PAIRS = "fit pairs.csv --data pairs --first left --subject who --out out"


def test_fit_writes_the_report_tables_and_saved_fit(run, analgesic_posterior):
    features = " ".join(analgesic_posterior.model.item_features)
    code, _, errors = run(
        f"{PAIRS} --model ideal-point --dims 2 --items brands.csv "
        f"--item-features {features} --seed 1"
    )
    assert (code, errors) == (0, "")
    written = {path.name for path in Path("out").iterdir()}
    assert written == {"report.html", "fit.nc", "items.csv", "subjects.csv", "coefficients.csv"}
    pd.testing.assert_frame_equal(bp.load("out/fit.nc").items, analgesic_posterior.items)
    pd.testing.assert_frame_equal(
        pd.read_csv("out/items.csv", index_col=0), analgesic_posterior.items
    )


def test_data_and_model_options_reach_the_fit(run):
    line = (
        "fit ranks.csv --data rankings --item A B --best high --direction worst_first --separator ,"
    )
    code, shown, _ = run(f"{line} --model additive --factors A B --method ml --starts 4 --out out")
    assert code == 0 and "ln L -13.64" in shown and "of 4 starts" in shown


@pytest.mark.parametrize(
    "line, words",
    [
        ("fit absent.csv --data pairs --model scale --out out", "absent.csv"),
        ("fit pairs.csv --data pairs --model scale --out out", "no column 'first'"),
        (f"{PAIRS} --model scale --dims 2", "--dims does not apply to --model scale"),
        (f"{PAIRS} --model scale --rank r", "--rank does not apply to --data pairs"),
        (f"{PAIRS} --model scale --method ml --draws 20", "--draws does not apply to --method ml"),
        (f"{PAIRS} --model scale --indivdual", "Did you mean '--individual'"),
        (f"{PAIRS} --model additive", "needs --factors"),
        (f"{PAIRS} --model distance", "needs Similarities"),
        (f"{PAIRS} --model scale --out pairs.csv", "pairs.csv"),
        (PAIRS, "--model"),
    ],
)
def test_bad_input_gives_one_line_and_no_traceback(run, line, words):
    code, shown, errors = run(line)
    assert code != 0 and shown == "" and errors.count("\n") == 1 and words in errors


def test_every_model_and_reader_option_has_a_flag(run):
    shown = run("fit --help")[1]
    takers = [*(kind.__init__ for kind in MODELS.values()), *READERS.values()]
    names = {name for taker in takers for name in inspect.signature(taker).parameters}
    names -= {"self", "table", "wins", "orderings", "path", "options"}
    assert [name for name in names if flag_of(name) not in shown] == []


def test_inputs_are_never_replaced_and_leftovers_are_named(run):
    Path("brands.csv").rename("items.csv")
    code, _, errors = run(f"{PAIRS} --model scale --method map --items items.csv --out .")
    assert code == 1 and "would replace items.csv" in errors
    run(f"{PAIRS} --model scale --method map --order-effect")
    assert "'coefficients.csv'" in run(f"{PAIRS} --model scale --method map")[2]


def test_stan_writes_the_program_that_python_gives(run):
    line = "stan pairs.csv --data pairs --first left --subject who --model vector --method map"
    assert main([*line.split(), "--out", "written"]) == 0
    program = bp.stan_program(bp.Vector(), bp.datasets.analgesics(), "map")
    assert Path("written/model.stan").read_text("utf-8") == program.code
    assert json.loads(Path("written/data.json").read_text("utf-8")) == program.data


def test_a_saved_fit_can_be_the_start(run):
    line = "fit pairs.csv --data pairs --first left --subject who --model vector --method map"
    assert main([*line.split(), "--out", "one"]) == 0
    assert main([*line.split(), "--out", "two", "--init", "one/fit.nc"]) == 0
    first, second = bp.load("one/fit.nc"), bp.load("two/fit.nc")
    assert (first.starts, second.starts) == (20, 1)
    assert second.loglik == pytest.approx(first.loglik, abs=1e-3)

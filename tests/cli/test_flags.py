"""Flags for the options of models and readers."""

import inspect
from pathlib import Path

from bayespref.cli.flags import READERS, flag_of
from bayespref.models import MODELS


def test_data_and_model_options_reach_the_fit(run):
    line = (
        "fit ranks.csv --data rankings --item A B --best high --direction worst_first --separator ,"
    )
    code, shown, _ = run(f"{line} --model additive --factors A B --method ml --starts 4 --out out")
    assert code == 0 and "ln L -13.64" in shown and "of 4 starts" in shown


def test_every_model_and_reader_option_has_a_flag(run):
    shown = run("fit --help")[1]
    takers = [*(kind.__init__ for kind in MODELS.values()), *READERS.values()]
    names = {name for taker in takers for name in inspect.signature(taker).parameters}
    names -= {"self", "table", "wins", "matrix", "orderings", "path", "options"}
    assert [name for name in names if flag_of(name) not in shown] == []


def test_advice_is_given_in_flags(run):
    Path("r.csv").write_text("item,rating\na,1\nb,2\na,3\nb,-99\n")
    line = "fit r.csv --data ratings --model scale --method map --out o"
    assert "in --missing -99. If it is an answer, pass --no-missing." in run(line)[2]
    assert run(f"{line} --missing -99")[0] == run(f"{line} --no-missing")[0] == 0
    Path("r.csv").write_text("item,rating\na,1\nb,2\na,3\n")
    assert (
        "the columns of --data ratings." in run("fit r.csv --data pairs --model scale --out o")[2]
    )

"""The example tables that come with the package."""

import pytest
from support import ml

import bayespref as bp
from bayespref.cli import main


def test_the_recoded_electricity_study_has_its_known_fit():
    """Recoding changes no probability, so ln L is that of the original columns."""
    fit = ml(bp.Scale(["supplier", "tariff", "price", "contract"]), bp.datasets.electricity())
    assert fit.loglik == pytest.approx(-4958.65, abs=0.01)


def test_the_command_copies_examples_and_spares_other_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["example", "simulated_soups"]) == main(["example", "simulated_soups"]) == 0
    assert "Simulated" in capsys.readouterr().out
    assert bp.read_table("simulated_soups.csv").shape == (200, 3)
    (tmp_path / "electricity.csv").write_text("mine")
    assert main(["example", "simulated_hues", "electricity"]) == main(["example", "soup"]) == 1
    assert (tmp_path / "electricity.csv").read_text() == "mine" and len(
        list(tmp_path.iterdir())
    ) == 2
    assert main(["example"]) == 0 and "cars_us" in capsys.readouterr().out

    flags = "--data pairs --levels -2 -1 0 1 2 --model scale --method ml --origin simulated --out o"
    assert main(["fit", "simulated_soups.csv", *flags.split()]) == 0
    assert "simulated" in capsys.readouterr().out and bp.load("o/fit.nc").data.origin == "simulated"

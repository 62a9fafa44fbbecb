"""A command line to run, in a folder of example files."""

import pytest

import bayespref as bp
from bayespref.cli import main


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

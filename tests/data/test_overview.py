"""Tests of `bayespref.data.overview`. All the data are made up."""

from support import pairs_table

import bayespref as bp
from bayespref.data import overview

CIRCLE = pairs_table(
    *[(*pair, "first", 1000) for pair in ("ab", "bc", "ca", "da", "db")], ("e", "f", "tie", 2)
)


def test_summary():
    summary = bp.Pairs(CIRCLE).summary()
    assert summary.to_dict() == {
        "comparisons": 5002,
        "skipped, having no answer": 0,
        "items": 6,
        "subjects": 1,
        "comparisons per subject": 5002,
        "appearances per item": "2 to 3,000 (median 2,000)",
        "alternatives per task": 2,
        "comparisons with ties": 2,
        "groups of items that never meet": 2,
        "items that never lose": "'d'",
        "items that never win": "none",
        "circular triads": "1 of 2",
    }
    lines = str(summary).splitlines()
    assert len(lines) == len(summary)
    assert lines[0].split() == ["comparisons", "5,002"]


def test_summary_gives_up_on_too_many_triads(monkeypatch):
    monkeypatch.setattr(overview, "_MOST_PATHS", 1)
    assert bp.Pairs(CIRCLE).summary()["circular triads"].startswith("not counted")


def test_triads_are_the_same_when_counted_in_blocks(monkeypatch):
    monkeypatch.setattr("bayespref.data.graph._PATHS_AT_ONCE", 1)
    assert bp.Pairs(CIRCLE).summary()["circular triads"] == "1 of 2"

"""What a report shows unasked."""

import html
import re

import pytest

import bayespref as bp


def text_of_report(fit, path, **options):
    page = bp.report(fit, path / "report.html", **options).read_text("utf-8")
    return html.unescape(page[page.index("<body>") : page.index("<h2>Details")])


def rows_of(page):
    return re.findall(r"<tr><th>([^<]+)</th><td>", page)


@pytest.mark.slow
def test_a_drifting_scale_has_its_history_and_lists_idle_items_apart(drifting_league, tmp_path):
    page = text_of_report(drifting_league, tmp_path)
    assert rows_of(page)[0] == "F" and rows_of(page)[5:] == ["A (last seen 2002)"]
    assert "This is as of 2006." in page
    changes = page.partition("What has changed?")[2]
    assert "“F” rose" in changes and changes.count("<img") == 1
    assert "centred on the average item at each time" in changes


@pytest.mark.slow
def test_waves_lead_with_the_active_items_whoever_made_the_scores(drifting_waves, tmp_path):
    page = text_of_report(drifting_waves, tmp_path)
    assert rows_of(page)[0] == "F" and "Person" not in re.sub(r'base64,[^"]*', "", page)
    answers = {"Scores": drifting_waves.rescaled_scores()}
    rows = rows_of(text_of_report(drifting_waves, tmp_path, answers=answers))
    assert rows[0] == "F" and rows[5] == "A (last seen Wave 2)"

"""The report and the workbook, with every answer that a command was asked for."""

from pathlib import Path

import pandas as pd

from bayespref.answers.simulator import can_simulate
from bayespref.claims.phrases import joined
from bayespref.claims.words import Words
from bayespref.cli.flags import REPORT_FLAGS
from bayespref.cli.inputs import Options, given_flags
from bayespref.cli.questions import title_of
from bayespref.data import Judgments
from bayespref.io.formats import optional
from bayespref.models import Model
from bayespref.reporting import report
from bayespref.reporting.privacy import require_large_groups
from bayespref.results import Fit, solution_of

REPORT = "report.html"
WORKBOOK = "results.xlsx"


def check_flags(model: Model, data: Judgments, options: Options) -> None:
    """Before the fit, which may take a while."""
    if "segment_names" in options and "compare_segments" in options:
        raise ValueError("Name the segments once you have seen them, with ask --report.")
    words = (options.get("people", "people"), options.get("judgment"), options.get("segment_names"))
    Words.of(model.n_segments, *words)
    if "filter_by" in options and "name_subjects" not in options:
        require_large_groups(data, options["filter_by"])
    if "excel" in options:
        optional("openpyxl", "excel", "Writing a workbook")


def write_report(fit: Fit, tables: dict[str, pd.DataFrame], options: Options, path: Path) -> None:
    wishes = given_flags(options, REPORT_FLAGS)
    left_out = {"findings"}
    if "market" in options and can_simulate(solution_of(fit)):
        wishes["market"] = options["market"]
        if not options.keys() & {"by", "among", "rule", "known"}:  # The page has these anyway.
            left_out.add("shares")
    answers = _by_title(
        {name: one for name, one in tables.items() if name not in left_out}, options
    )
    report(fit, path, answers=answers, **wishes)


def write_workbook(fit: Fit, tables: dict[str, pd.DataFrame], options: Options, path: Path) -> None:
    fit.to_excel(path, answers=_by_title(tables, options))


def _by_title(tables: dict[str, pd.DataFrame], options: Options) -> dict[str, pd.DataFrame]:
    by = f" by {joined(options['by'])}" if "by" in options else ""
    return {
        title_of(name) + by * bool(one.attrs.get("asked", {}).get("by")): one
        for name, one in tables.items()
    }

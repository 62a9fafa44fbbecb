"""The report's sections. Everything that came from the user is escaped here."""

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from pathlib import Path

import pandas as pd

from bayespref import plots
from bayespref.checks import check
from bayespref.drawing.marks import rows_height
from bayespref.errors import counted, warn
from bayespref.reading.files import FilePath
from bayespref.reporting.wording import CHECKS, model_in_words, table_in_words
from bayespref.results import Fit, Posterior, solution_of
from bayespref.results.summary import facts_html, table_html
from bayespref.results.writing import write_whole
from bayespref.version import __version__

_MOST_ROWS = 500
_SIGNATURE = "<footer>Made with bayespref"
_PLOTS: dict[str, tuple[Callable[..., object], float]] = {
    "map": (plots.plot_map, 6.4),
    "scale": (plots.plot_scale, 4),
    "effects": (plots.plot_effects, 4),
    "segments": (plots.plot_segments, 4),
    "shepard": (plots.plot_shepard, 5),
    "difference_scale": (plots.plot_difference_scale, 4.6),
    "weights": (plots.plot_weights, 5.4),
}
"""Each with its height, unless the picture lists rows."""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report(fit: Fit, path: FilePath, *, title: str = "Preference study") -> Path:
    """Write one self-contained HTML page: the data, model, pictures, tables and checks."""
    if not isinstance(fit, Fit):
        raise TypeError(
            f"report needs a fit, from optimize() or sample(), not {type(fit).__name__}."
        )
    summary = fit.summary()
    notes = [note for note in summary.notes if note not in fit.doubts]
    parts = [
        f"<h1>{escape(title)}</h1>",
        _paragraph(model_in_words(fit), "lead"),
        *(_paragraph(doubt, "warning") for doubt in fit.doubts),
        *(_paragraph(note, "note") for note in notes),
        "<h2>Results</h2>",
        *_pictures(fit),
        _paragraph(table_in_words(fit)),
        *(f"<h3>{name}</h3>{_table(table)}" for name, table in summary.tables.items()),
        *_checks(fit),
        "<h2>Data</h2>",
        facts_html({name.capitalize(): f"{fact}" for name, fact in fit.data.summary().items()}),
        "<h2>Model and diagnostics</h2>",
        facts_html(
            {"Model": summary.title, **summary.facts, "Engine": fit.engine, "Seed": f"{fit.seed}"}
        ),
        f"{_SIGNATURE} {__version__}.</footer>",
    ]
    style = Path(__file__).with_name("style.css").read_text(encoding="utf-8")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{style}</style>"
    )
    body = "\n".join(parts)
    page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
    return write_whole(path, page.encode())


def is_report(path: Path) -> bool:
    """Whether `report` wrote this file."""
    return path.is_file() and _SIGNATURE.encode() in path.read_bytes()[-200:]


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def _table(table: pd.DataFrame) -> str:
    cut = _paragraph(f"The first {_MOST_ROWS} of {len(table):,} rows.") * (len(table) > _MOST_ROWS)
    shown = table.head(_MOST_ROWS).rename_axis([None] * table.index.nlevels)
    return f'<div class="table">{table_html(shown)}</div>{cut}'


def _figure(draw: Callable[..., object], height: float, caption: str) -> str:
    # A bare Figure needs no display, and leaves the user's own pyplot figures alone.
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=(7, height), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(image, format="png", dpi=160)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    caption = escape(caption)
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )


def _pictures(fit: Fit) -> Iterator[str]:
    for picture in solution_of(fit).problem.structure.pictures():
        plot, height = _PLOTS[picture.plot]
        height = rows_height(picture.n_rows) if picture.n_rows else height
        yield _figure(partial(plot, fit, **picture.options), height, picture.caption)


def _checks(fit: Fit) -> Iterator[str]:
    if not (isinstance(fit, Posterior) and solution_of(fit).problem.response.is_likelihood):
        return
    yield "<h2>Does the model fit?</h2>"
    try:
        table = check(fit)
    except Exception as error:  # Whatever stopped the checks, the results are still worth having.
        warn(failure := f"The checks could not be run. {error}")
        yield _paragraph(failure, "warning")
        return
    flagged = table[table["flagged"]]
    yield _paragraph("The answers were compared with answers simulated from the fitted model.")
    if flagged.empty:
        yield _paragraph("No check found a clear difference.", "good")
    else:
        topics = dict.fromkeys(CHECKS[group.removesuffix("_misfit")] for group in flagged["group"])
        found = (
            f"{counted(len(flagged), 'check')} found a clear difference, in {'; '.join(topics)}."
        )
        yield _paragraph(f"{found} Another model may describe these data better.", "warning")
    overall = table[table["group"] == table.index]
    shown = pd.concat([overall, flagged.drop(overall.index, errors="ignore")])
    height = rows_height(min(len(shown), len(overall) + 12) + 2)
    yield _figure(
        partial(plots.plot_check, table),
        height,
        "Marks far from their bars are bad, but a low misfit is good.",
    )
    yield _table(shown.drop(columns="group"))

"""What all plots share: colours, fonts, axes with the fit's caveats, and common marks."""

import functools
import io
import textwrap
import unicodedata
import warnings
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from typing import TYPE_CHECKING, ParamSpec

import numpy as np

from bayespref.core.arrays import Array
from bayespref.errors import warn, without_repeats
from bayespref.results import Fit, Posterior, solution_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# From Okabe and Ito's palette, which readers with any colour vision can tell apart.
ITEM = "#0072B2"
SUBJECT = "#D55E00"
FEATURE = "#007A5A"
GUIDE = "#BBBBBB"
SERIES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#8C6D31")
MARKERS = ("o", "s", "D", "^", "v", "P", "X")

_OUR_FIGURE = "bayespref"
"""The gid of a figure that was made here, and so may be resized."""
_LETTERS_IN_A_ROW_LABEL = 40
_MOST_ROW_LABELS = 120
_INCHES_OF_A_PHONE = 4.5
_NOTO_SCRIPTS = (
    *("CJK JP", "SC", "JP", "KR", "Arabic", "Hebrew", "Thai", "Khmer", "Myanmar", "Ethiopic"),
    *("Devanagari", "Bengali", "Tamil", "Telugu", "Gujarati", "Gurmukhi", "Kannada", "Malayalam"),
    *("Sinhala", "Symbols"),
)
_FALLBACK_FONTS = (
    *(f"Noto Sans {script}" for script in _NOTO_SCRIPTS),
    *("WenQuanYi Zen Hei", "Droid Sans Fallback", "FreeSans"),  # Linux.
    *("Arial Unicode MS", "PingFang SC", "Hiragino Sans"),  # macOS.
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI"),  # Windows.
    "STIXGeneral",  # It comes with matplotlib.
)
_P = ParamSpec("_P")


def with_fonts(plot: Callable[_P, "Axes"]) -> Callable[_P, "Axes"]:
    """Decorate a plot, so that a letter which matplotlib's font lacks comes from another font."""

    @functools.wraps(plot)
    def drawn(*args: _P.args, **kwargs: _P.kwargs) -> "Axes":
        from matplotlib.font_manager import get_font_names
        from matplotlib.text import Text

        is_of_a_fit = args and isinstance(args[0], Fit)
        with without_repeats(args[0]) if is_of_a_fit else nullcontext():
            ax = plot(*args, **kwargs)
        installed = set(get_font_names())
        fallbacks = [name for name in _FALLBACK_FONTS if name in installed]
        for text in ax.findobj(Text):
            if not text.get_text().isascii():
                text.set_fontfamily([*text.get_fontfamily(), *fallbacks])
        return ax

    return drawn


def image_of(
    draw: Callable[..., object], height: float, width: float = 7, form: str = "png"
) -> memoryview:
    """The bytes of an image file, from a function that draws on `ax`. Sizes are in inches."""
    from matplotlib.figure import Figure

    # A bare Figure needs no display, and leaves the user's own pyplot figures alone.
    figure = Figure(figsize=(width, height), layout="constrained", gid=_OUR_FIGURE)
    image = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        draw(ax=figure.subplots())
        figure.savefig(image, format=form, dpi=160)
    for message, category in dict.fromkeys(map(_same_for_all_letters, caught)):
        warn(message, category)
    return image.getbuffer()


def _same_for_all_letters(warning: warnings.WarningMessage) -> tuple[str, type[Warning]]:
    message = str(warning.message)
    if message.startswith(("Glyph", "Matplotlib currently does not support")):
        message = (
            "Some letters are drawn as boxes, as no font has them. Install the Noto fonts (on "
            "Debian, fonts-noto and fonts-noto-cjk), and empty matplotlib's cache folder."
        )
    return message, warning.category


def prepared(ax: "Axes | None", fit: Fit | None, width: float, height: float) -> "Axes":
    """The user's axes, or new ones of this size in inches, stamped with any fit's caveats."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(width, height), layout="constrained", gid=_OUR_FIGURE)[1]
    ax.spines[["top", "right"]].set_visible(False)
    if fit is None:
        return ax
    caveats = []
    if isinstance(fit, Posterior) and len(fit.modes) > 1:
        caveats.append(f"heaviest of {len(fit.modes)} modes ({fit.modes[0].weight:.0%})")
    if fit.warnings:
        caveats.append("the fit gave a warning")
    stamp(ax, fit.data.origin, caveats)
    return ax


def stamp(ax: "Axes", origin: str | None, caveats: Iterable[str] = ()) -> None:
    """Write the data's origin and any caveats in a corner, as a picture travels by itself."""
    text = "; ".join([f"{origin} data", *caveats] if origin else caveats).capitalize()
    if text:
        style = {"ha": "right", "va": "bottom", "size": 8, "color": "#777777", "parse_math": False}
        ax.text(1, 1, text, style, transform=ax.transAxes)


def with_uncertainty(name: str, fit: Fit, level: float | None, shape: str, exists: object) -> str:
    """A label such as "Score, with 90% credible intervals", or the bare name if there are none."""
    if level is None or not exists:
        return name
    return f"{name}, with {100 * level:g}% {solution_of(fit).reported.adjective} {shape}"


def is_narrow(ax: "Axes") -> bool:
    """Whether the picture is for a phone."""
    return bool(ax.figure.bbox.width < _INCHES_OF_A_PHONE * ax.figure.dpi)


def heighten(ax: "Axes", height: float) -> None:
    """Make the figure at least this many inches high, unless it is the user's."""
    from matplotlib.figure import Figure

    if isinstance(figure := ax.figure, Figure) and figure.get_gid() == _OUR_FIGURE:
        figure.set_figheight(max(height, figure.get_figheight()))


def rows_height(n_rows: float) -> float:
    """The height in inches of a figure that lists so many rows."""
    return min(1.3 + 0.28 * n_rows, 24)


def wrapped(label: object, n_letters: int) -> str:
    """A label in lines of about `n_letters`, of which a wide Asian letter takes two."""
    text = str(label)
    width = len(text) + sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return text if width <= n_letters else textwrap.fill(text, n_letters * len(text) // width)


def name_rows(ax: "Axes", rows: Array, labels: Iterable[object]) -> None:
    """Label these places on the y axis, and make room for labels of several lines."""
    names = [wrapped(label, _LETTERS_IN_A_ROW_LABEL) for label in labels]
    ax.set_yticks(rows, names, parse_math=False)
    if n_breaks := max(name.count("\n") for name in names):
        heighten(ax, rows_height((np.ptp(rows) + 2) * (1 + 0.6 * n_breaks)))


def label_rows(ax: "Axes", rows: Array, labels: Iterable[object]) -> None:
    """Make the y axis a list of labelled rows, with the first at the top."""
    # A crowd of names would overprint, so only as many as fit are written.
    every = int(np.ceil(len(rows) / _MOST_ROW_LABELS))
    name_rows(ax, rows[::every], list(labels)[::every])
    ax.set_ylim(rows.max() + 0.7, rows.min() - 0.7)
    ax.tick_params(axis="y", length=0, labelsize=10 if len(rows) < 80 else 8)
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)
    ax.spines["left"].set_visible(False)


def draw_intervals(
    ax: "Axes", rows: Array, labels: Iterable[object], centre: Array, lower: Array, upper: Array
) -> None:
    """A labelled row for each estimate, with a dot and a line."""
    ax.hlines(rows, lower, upper, color=ITEM, linewidth=2, alpha=0.5)
    ax.plot(centre, rows, "o", color=ITEM, markersize=5.5)
    label_rows(ax, rows, labels)


def draw_series(ax: "Axes", rows: Array, band: Array, series: int, n_series: int) -> "Line2D":
    """Dots and lines for one of several series that share their rows. Returns the dots."""
    centre, lower, upper = band
    rows = rows + 0.7 / n_series * (series - (n_series - 1) / 2)
    color = SERIES[series % len(SERIES)]
    ax.hlines(rows, lower, upper, color=color, linewidth=2, alpha=0.5)
    return ax.plot(centre, rows, MARKERS[series % len(MARKERS)], color=color, markersize=5)[0]

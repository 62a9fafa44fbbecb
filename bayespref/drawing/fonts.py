"""Fonts for labels in scripts that matplotlib's own lacks."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, ParamSpec

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_P = ParamSpec("_P")
_SCRIPTS = ("CJK JP", "SC", "JP", "KR", "Arabic", "Hebrew", "Thai", "Khmer", "Myanmar", "Ethiopic")
_INDIAN = (
    "Devanagari",
    "Bengali",
    "Tamil",
    "Telugu",
    "Gujarati",
    "Gurmukhi",
    "Kannada",
    "Malayalam",
)
_FALLBACKS = (
    *(f"Noto Sans {script}" for script in (*_SCRIPTS, *_INDIAN, "Sinhala", "Symbols")),
    *("WenQuanYi Zen Hei", "Droid Sans Fallback", "FreeSans"),  # Linux.
    *("Arial Unicode MS", "PingFang SC", "Hiragino Sans"),  # macOS.
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI"),  # Windows.
    "STIXGeneral",  # It comes with matplotlib.
)


def with_fonts(plot: Callable[_P, "Axes"]) -> Callable[_P, "Axes"]:
    """Let matplotlib take each letter of a picture from the first of these fonts that has it."""

    @functools.wraps(plot)
    def drawn(*args: _P.args, **kwargs: _P.kwargs) -> "Axes":
        from matplotlib.font_manager import get_font_names
        from matplotlib.text import Text

        ax = plot(*args, **kwargs)
        installed = set(get_font_names())
        fallbacks = [name for name in _FALLBACKS if name in installed]
        for text in ax.findobj(Text):
            if not text.get_text().isascii():
                text.set_fontfamily([*text.get_fontfamily(), *fallbacks])
        return ax

    return drawn

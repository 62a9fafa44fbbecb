"""Fonts for labels in scripts that matplotlib's own lacks."""

import functools
import unicodedata
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, ParamSpec

from bayespref.errors import listing, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

_P = ParamSpec("_P")
_CJK = frozenset({"CJK", "HIRAGANA", "KATAKANA", "HANGUL", "IDEOGRAPHIC", "FULLWIDTH"})
_JOINED = ("ARABIC", "HEBREW", "DEVANAGARI", "BENGALI", "TAMIL")
_FIRST_TO_SHAPE = (3, 11)


def with_fonts(plot: Callable[_P, "Axes"]) -> Callable[_P, "Axes"]:
    """Give each text of a picture an installed font that has its letters, or warn once."""

    @functools.wraps(plot)
    def drawn(*args: _P.args, **kwargs: _P.kwargs) -> "Axes":
        import matplotlib
        from matplotlib.text import Text

        ax = plot(*args, **kwargs)
        texts = [text for text in ax.findobj(Text) if not text.get_text().isascii()]
        lacking = set[str]().union(*map(_add_fonts, texts))
        if lacking:
            _warn_of(lacking)
        scripts = {_script(letter) for text in texts for letter in text.get_text()}
        if not lacking and scripts & {*_JOINED} and matplotlib.__version_info__ < _FIRST_TO_SHAPE:
            warn(
                "This matplotlib neither joins these labels' letters nor writes them right to "
                "left. Install matplotlib 3.11 or later.",
                UserWarning,
            )
        return ax

    return drawn


def _add_fonts(text: "Text") -> set[str]:
    """Returns the letters that no font has."""
    from matplotlib.font_manager import findfont

    letters = {one for one in text.get_text() if unicodedata.category(one)[0] not in "CZ"}
    lacking = letters - _letters_in(str(findfont(text.get_fontproperties())), frozenset(letters))
    families = list(text.get_fontfamily())
    while lacking:
        found = {name: _letters_in(path, frozenset(lacking)) for name, path in _installed().items()}
        name = max(found, key=lambda name: (len(found[name]), "Sans" in name))
        if not found[name]:
            break
        families.append(name)
        lacking -= found[name]
    text.set_fontfamily(families)
    return lacking


@functools.cache
def _installed() -> dict[str, str]:
    """A file by family. matplotlib's own list lacks any font that was installed after it."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    for path in sorted(set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}):
        try:
            fontManager.addfont(path)
        except (OSError, RuntimeError, NotImplementedError):  # Such as a font of bitmaps.
            continue
    plain_last = sorted(
        fontManager.ttflist,
        key=lambda font: (font.style == "normal", font.weight == 400, font.name),
    )
    return {font.name: font.fname for font in plain_last if "Last Resort" not in font.name}


def _letters_in(path: str, letters: frozenset[str]) -> set[str]:
    return {letter for letter in letters if ord(letter) in _codes(path)}


@functools.cache
def _codes(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):  # Removed since it was listed.
        return frozenset()


def _script(letter: str) -> str:
    word = unicodedata.name(letter, "").partition(" ")[0]
    return "CJK" if word in _CJK else word if letter.isalpha() else ""


def _warn_of(lacking: set[str]) -> None:
    scripts = sorted({_script(letter) for letter in lacking} - {""})
    fonts = [f"Noto Sans {one if one == 'CJK' else one.title()}" for one in scripts]
    warn(
        f"No installed font has {listing(sorted(lacking), 4)}, so they are drawn as boxes. Install "
        f"{' and '.join(fonts) or 'Noto Sans Symbols or Noto Emoji'} (on Debian, fonts-noto and "
        "fonts-noto-cjk), and start Python again.",
        UserWarning,
    )
    # matplotlib would say it again for each letter, whenever the picture is drawn.
    codes = "|".join(str(ord(letter)) for letter in sorted(lacking))
    warnings.filterwarnings("ignore", rf"Glyph ({codes}) |Matplotlib currently does not support")

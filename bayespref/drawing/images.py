"""A picture as the bytes of a file."""

import io
import warnings
from collections.abc import Callable

from bayespref.drawing.marks import OWN_FIGURE
from bayespref.errors import warn


def image_of(
    draw: Callable[..., object], height: float, width: float = 7, form: str = "png"
) -> memoryview:
    """A bare Figure needs no display, and leaves the user's own pyplot figures alone."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained", gid=OWN_FIGURE)
    image = io.BytesIO()
    with warnings.catch_warnings(record=True) as said:
        warnings.filterwarnings("always", "Glyph")
        draw(ax=figure.subplots())
        figure.savefig(image, format=form, dpi=160)
    for message, category in dict.fromkeys(map(_once_for_all_letters, said)):
        warn(message, category)
    return image.getbuffer()


def _once_for_all_letters(warning: warnings.WarningMessage) -> tuple[str, type[Warning]]:
    message = str(warning.message)
    if message.startswith(("Glyph", "Matplotlib currently does not support")):
        message = (
            "Some letters are drawn as boxes, as no font has them. Install the Noto fonts (on "
            "Debian, fonts-noto and fonts-noto-cjk), and empty matplotlib's cache folder."
        )
    return message, warning.category

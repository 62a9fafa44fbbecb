"""A picture as the bytes of a file."""

import io
from collections.abc import Callable

from bayespref.drawing.marks import OWN_FIGURE

SOFTWARE = "bayespref"
"""Written into each PNG, so that a later run knows which files it may replace."""


def image_of(
    draw: Callable[..., object], height: float, width: float = 7, form: str = "png"
) -> memoryview:
    """A bare Figure needs no display, and leaves the user's own pyplot figures alone."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained", gid=OWN_FIGURE)
    image = io.BytesIO()
    draw(ax=figure.subplots())
    metadata = {"metadata": {"Software": SOFTWARE}} if form == "png" else {}
    figure.savefig(image, format=form, dpi=160, **metadata)  # type: ignore[arg-type]
    return image.getbuffer()

"""The subjects in a picture of a preference map."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespref.arrays import Array
from bayespref.drawing.marks import SUBJECT, draw_arrows, draw_ellipses

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayespref.drawing.labels import Labels

_MOST_LABELS = 20


def draw_subjects(
    ax: "Axes",
    labels: "Labels",
    subjects: pd.DataFrame,
    regions: tuple[Array, Array] | None,
    reach: float,
    as_points: bool,
) -> None:
    """Ideal points as points, or vectors as arrows, all stretched alike to the items' `reach`."""
    points, stretch, root = subjects.to_numpy(), 1.0, None
    is_few = len(points) <= _MOST_LABELS
    opacity = 0.85 if is_few else max(0.15, min(0.6, 5 / np.sqrt(len(points))))
    whose = f"{str(subjects.index.name).capitalize()}s'"
    if as_points:
        size, name = 5.5 if is_few else 4, f"{whose} ideal points"
        ax.plot(*points.T, "D", color=SUBJECT, zorder=3, label=name, ms=size, mew=0, alpha=opacity)
    else:
        stretch, root = reach / (np.linalg.norm(points, axis=1).max() or 1.0), np.zeros(2)
        draw_arrows(ax, root, stretch * points, SUBJECT, opacity, f"{whose} directions")
    if regions is not None:
        draw_ellipses(ax, stretch * regions[0], stretch**2 * regions[1], SUBJECT)
    if is_few:
        labels.add(stretch * points, subjects.index, SUBJECT, root, fontsize=9)

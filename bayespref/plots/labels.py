"""Labels that keep clear of each other. They are placed when drawn, so at any size or zoom.

This module imports matplotlib, so plots import it only when they are called.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.quiver import Quiver
from matplotlib.text import Annotation

from bayespref.core.arrays import Array
from bayespref.plots.drawing import wrapped

_ANGLES = np.radians([0, 180, 90, 270, 40, 140, 320, 220, 65, 115, 295, 245])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_GAPS = (5, 11, 20, 32, 48, 70)
"""Distances to try between a point and its label, in points. Beyond the first two, a line joins."""
_MARKER_RADIUS = 3.5
_POINTS_PER_ARROW = 60


class Labels(Artist):
    """An invisible artist that moves its labels just before they are drawn.

    In turn, each label takes the nearest place at which it overlaps least with the points, the
    arrows, the earlier labels and the outside of the axes.
    """

    zorder = -1

    def __init__(self, ax: Axes, in_margin: bool = False) -> None:
        """Labels `in_margin` stay to the right of their points, where there is little room."""
        super().__init__()
        self._ax = ax
        self._n_letters = 16 if in_margin else 32
        self._directions = _DIRECTIONS[_DIRECTIONS[:, 0] > 0.1] if in_margin else _DIRECTIONS
        self._labels: list[Annotation] = []
        self._leanings: list[Array] = []
        self.set_in_layout(False)
        ax.add_artist(self)

    def add(
        self,
        points: Array,
        texts: Iterable[object],
        color: str,
        root: Array | None = None,
        **style: Any,
    ) -> None:
        """Labels of arrows lean away from the arrows' `root`; others lean to the right."""
        line = {"arrowstyle": "-", "color": color, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3}
        for (x, y), text in zip(points, texts, strict=True):
            label = self._ax.annotate(
                wrapped(text, self._n_letters),
                (x, y),
                (0, 0),
                textcoords="offset points",
                ha="center",
                va="center",
                color=color,
                parse_math=False,
                in_layout=False,
                arrowprops=line,
                zorder=5,
                **style,
            )
            self._labels.append(label)
            self._leanings.append(np.array([1, 0]) if root is None else np.array([x, y]) - root)

    def draw(self, renderer: RendererBase) -> None:
        if not self._labels:
            return
        pixel = np.asarray(renderer.points_to_pixels(1.0))
        anchors = self._ax.transData.transform([label.xy for label in self._labels])
        frame = np.array(self._ax.get_window_extent(renderer).extents)
        taken = np.hstack([anchors - _MARKER_RADIUS * pixel, anchors + _MARKER_RADIUS * pixel])
        shafts = self._along_arrows()
        shafts = np.hstack([shafts - pixel, shafts + pixel])
        gaps = np.repeat(_GAPS, len(self._directions))[:, None]
        for label, anchor, leaning in zip(self._labels, anchors, self._leanings, strict=True):
            preferred = self._directions[np.argsort(-self._directions @ leaning)]
            directions = np.tile(preferred, (len(_GAPS), 1))
            half = np.array(super(Annotation, label).get_window_extent(renderer).size) / 2 + pixel
            offsets = directions * gaps * pixel + np.clip(2 * directions, -1, 1) * half
            boxes = np.hstack([anchor + offsets - half, anchor + offsets + half])
            outside = 4 * half.prod() - _overlap(boxes, frame[None])
            hidden = _overlap(boxes, taken) + _overlap(boxes, shafts) + outside
            best = int(np.argmin(hidden.round(3)))
            label.xyann = tuple(offsets[best] / pixel)
            if label.arrow_patch is not None:
                label.arrow_patch.set_visible(gaps[best, 0] > _GAPS[1])
            taken = np.vstack([taken, boxes[best]])

    def _along_arrows(self) -> Array:
        """Points on the picture's arrows, in pixels."""
        along = np.linspace(0, 1, _POINTS_PER_ARROW)[:, None, None]
        points = [np.empty((0, 2))]
        for arrows in self._ax.findobj(Quiver):
            steps = np.column_stack([arrows.U, arrows.V])
            points.append((arrows.XY + along * steps).reshape(-1, 2))
        return self._ax.transData.transform(np.vstack(points))


def _overlap(boxes: Array, others: Array) -> Array:
    """The area that each box (left, bottom, right, top) shares with the others."""
    near = np.maximum(boxes[:, None, :2], others[:, :2])
    far = np.minimum(boxes[:, None, 2:], others[:, 2:])
    return np.clip(far - near, 0, None).prod(2).sum(1)

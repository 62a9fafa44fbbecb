"""Figures as tables with bars in them. Their text is the page's own, so it suits any screen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from itertools import groupby

import numpy as np

from bayespref.claims.phrases import isolated
from bayespref.core.arrays import Array
from bayespref.reporting.html import folded, tag

_MOST_SERIES = 4
_ROWS_IN_VIEW = 45
_MOST_ROWS = 500
_ROWS_KEPT_TOGETHER = 16
_ONE_SERIES = '<table class="chart one"><col><col><col><col>'


@dataclass(frozen=True)
class Chart:
    """`band` is an estimate and its limits, each as rows by series.

    Attributes:
        labels: For each row, the heading that it stands under, which may be empty, and its name.
        origin: Where bars start. None for rows that are in units of their own, and get no bars.
    """

    labels: Sequence[tuple[str, str]]
    band: Array
    series: Sequence[str] = ("",)
    is_share: bool = False
    origin: float | None = 0

    def take(self, rows: Array) -> "Chart":
        return replace(self, labels=[self.labels[n] for n in rows], band=self.band[:, rows])

    def highest_first(self) -> "Chart":
        return self.take(np.argsort(-np.nan_to_num(self.band[0]).mean(1), kind="stable"))

    def html(self, title: str, caption: str) -> str:
        rows = np.arange(min(len(self.labels), _MOST_ROWS))
        is_grouped = len({heading for heading, _ in self.labels}) > 1
        seen, rest = np.split(rows, [len(rows) if is_grouped else _ROWS_IN_VIEW])
        if len(rows) < len(self.labels):
            caption += f" These are the first {len(rows)} of {len(self.labels):,} rows."
        parts = [tag("h3", title) * bool(title), tag("p", caption, "small") * bool(caption)]
        parts.append(self._tables(seen, is_grouped and len(self.series) == 1))
        if len(rest):
            parts.append(folded(f"The other {len(rest):,}", [self._tables(rest, False)]))
        kind = "figures" + " short" * (len(seen) <= _ROWS_KEPT_TOGETHER)
        return f'<div class="{kind}">{"".join(parts)}</div>'

    def _tables(self, rows: Array, is_compact: bool) -> str:
        bodies = [list(own) for _, own in groupby(rows, lambda n: self.labels[n][0])]
        if is_compact:
            tables = (f"{_ONE_SERIES}{self._body(own, [0])}</table>" for own in bodies)
            return f"<div class=columns>{''.join(tables)}</div>"
        n_tables = -(-len(self.series) // _MOST_SERIES)
        parts = []
        for series in np.array_split(np.arange(len(self.series)), n_tables):
            names = "".join(tag("th", self.series[n]) for n in series)
            start = f'<table class="chart many"><thead><tr><td>{names}</thead>'
            body = "".join(self._body(own, series.tolist()) for own in bodies)
            parts.append(f"{start if len(self.series) > 1 else _ONE_SERIES}{body}</table>")
        return "".join(parts)

    def _body(self, rows: Sequence[int], series: list[int]) -> str:
        heading = self.labels[rows[0]][0]
        is_one = len(self.series) == 1
        width = 4 if is_one else len(series) + 1
        lines = [f"<tr class=heading><th colspan={width}>{escape(heading)}"] * bool(heading)
        scale = self._scale()
        digits = self._digits(self.band)
        for n in rows:
            line = f"<tr>{tag('th', self.labels[n][1])}"
            digits = self._digits(self.band[:, n]) if self.origin is None else digits
            for band in self.band[:, n, series].T:
                bar = self._bar(band, scale)
                (value, limits) = self._texts(band, digits)
                if is_one:
                    line += f"<td>{bar}{tag('td', value)}{tag('td', limits, 'range')}"
                else:
                    line += f"<td>{value} {tag('span', limits, 'range')}{bar}"
            lines.append(line)
        return f"<tbody>{''.join(lines)}</tbody>"

    def _scale(self) -> tuple[float, float]:
        """A limit that is very far out is cut, so that it does not shrink all the bars."""
        estimates = np.append(self.band[0][np.isfinite(self.band[0])], self.origin or 0)
        every = np.append(self.band[np.isfinite(self.band)], estimates)
        span = np.ptp(estimates)
        low = max(every.min(), estimates.min() - 2 * span)
        return low, max(min(every.max(), estimates.max() + 2 * span) - low, 1e-300)

    def _bar(self, band: Array, scale: tuple[float, float]) -> str:
        if self.origin is None or not np.isfinite(band[0]):
            return ""
        zero, end, low, high = (100 * (np.r_[self.origin, band] - scale[0]) / scale[1]).clip(0, 100)
        marks = (
            f'<rect class={"below" if end < zero else "above"} x="{min(zero, end):.1f}%" '
            f'width="{abs(end - zero):.1f}%" height="100%"/>'
            f'<line class=zero x1="{zero:.1f}%" x2="{zero:.1f}%" y1="-20%" y2="120%"/>'
        )
        if not np.isnan(low):
            marks += f'<line x1="{low:.1f}%" x2="{high:.1f}%" y1="50%" y2="50%"/>'
        return f'<svg aria-hidden="true">{marks}</svg>'

    def _digits(self, band: Array) -> int:
        """Three figures in the largest; and for shares, tenths where the margins are small."""
        widths = np.diff(band[1:, np.isfinite(band).all(0)], axis=0)
        largest = abs(band[0][np.isfinite(band[0])]).max(initial=0) or 1
        if self.is_share:
            return int(largest < 0.1 or (widths.size > 0 and np.median(widths) < 0.04))
        return max(2 - int(np.floor(np.log10(largest))) - int(largest < 1), 0)

    def _texts(self, band: Array, digits: int) -> tuple[str, str]:
        if np.isnan(band[0]):
            return "not known", ""
        numbers = np.round(band * (100 if self.is_share else 1), digits) + 0
        value, low, high = (
            isolated(f"{one:,.{digits}f}".replace("-", "\N{MINUS SIGN}")) for one in numbers
        )
        forms = f"{low} to {high}", f"up to {high}", f"{low} or more", "unbounded"
        limits = forms[np.isinf(band[1:]) @ [1, 2]]
        return value + "%" * self.is_share, limits * bool(band[1] < band[2])

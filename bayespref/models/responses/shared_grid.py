"""Orders of scores that everyone shares, on one grid: the mirror of log_orders_on_shared_grid.

Orders that begin or end alike then share their running integrals, which makes a sampler many times
faster. The grid does not follow each order, so it serves only where `may_overflow` finds it exact.
"""

from math import ceil
from typing import Any

import numpy as np
from scipy.special import ndtr, sici

from bayespref.core.arrays import Array, group_rows
from bayespref.models.responses.thurstone import Shape

_REACH = 4
"""How many standard deviations the grid extends beyond the scores."""
_NODES = 11
_NODES_PER_RATIO = 8
"""For each root of the number of alternatives: with equal errors, and with unequal ones."""


def shared_grid(u: Array, sd: Array, shapes: list[Shape]) -> Array:
    """The nodes for these scores and sizes of their errors."""
    return np.linspace((u - _REACH * sd).min(), (u + _REACH * sd).max(), _n_nodes(shapes))


def log_order_on_grid(u: Array, sd: Array, shape: Shape, x: Array) -> Array:
    """The log chance of orders, whose positions are on the first axis."""
    z = (x - u[..., None]) / sd[..., None]
    mass = np.exp(-(z**2) / 2) * (x[1] - x[0]) / np.sqrt(2 * np.pi) / sd[..., None]
    running_sum = _running_sum(len(x))
    chance = ndtr(z[: shape.n_below]).prod(0) * mass[shape.n_below]
    for k in range(shape.n_below + 1, shape.size - shape.n_above):
        chance = chance @ running_sum.T * mass[k]
    chance *= ndtr(-z[shape.size - shape.n_above :]).prod(0)
    return np.log(abs(chance.sum(-1)) + 1e-300)


def shared_grid_data(listed: list[Array], shapes: list[Shape], n_cells: int) -> dict[str, Any]:
    """The links of these blocks of orders, whose cells are given as positions by orders."""
    steps = []
    links = []
    joins = []
    n_links = 0
    for cell, shape in zip(listed, shapes, strict=True):
        top = shape.size - shape.n_above
        middle = int(np.clip(shape.size // 2, shape.n_below, top - 1))
        ends = []
        for direction, positions in ((1, range(middle)), (-1, range(shape.size - 1, middle, -1))):
            link = np.zeros(cell.shape[1], dtype=int)
            for k in positions:
                is_chained = shape.n_below <= k < top
                factor = 2 if is_chained else int(k >= top)
                distinct, kept = group_rows([link, cell[k]])
                steps.append((len(kept), direction if is_chained else 0))
                links.append([link[kept], factor * n_cells + cell[k, kept]])
                link = 1 + n_links + distinct
                n_links += len(kept)
            ends.append(link)
        joins.append([ends[0], cell[middle], ends[1]])
    step_links, step_kind = np.transpose(steps)
    parent, link_factor = np.hstack(links) + 1
    below, middle_cell, above = np.hstack(joins) + 1
    n_nodes = _n_nodes(shapes)
    return {
        "n_nodes": n_nodes,
        "running_sum": _running_sum(n_nodes),
        "n_link_steps": len(steps),
        "step_links": step_links,
        "step_kind": step_kind,
        "n_links": n_links,
        "link_parent": parent,
        "link_factor": link_factor,
        "n_orders": len(below),
        "link_below": below,
        "middle_cell": middle_cell,
        "link_above": above,
    }


def _n_nodes(shapes: list[Shape]) -> int:
    per_root = max(_NODES, _NODES_PER_RATIO * shapes[0].ratio)
    return ceil(per_root * np.sqrt(max(shape.size for shape in shapes)))


def _running_sum(n_nodes: int) -> Array:
    """The matrix from values at the nodes to their integral up to each, by sinc interpolation."""
    distance = np.subtract.outer(np.arange(n_nodes), np.arange(n_nodes))
    return 0.5 + sici(np.pi * distance)[0] / np.pi

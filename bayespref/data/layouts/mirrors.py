"""What a matrix's diagonal and its two halves hold, and so which cells are judgments."""

import numpy as np

from bayespref.core.arrays import Array, group_rows, sum_by
from bayespref.core.spelling import option
from bayespref.errors import counted, state
from bayespref.io.table import Column

_NEARLY_ALL = 0.9
_FEWEST_TO_TELL = 10


def shares_of_cells(
    column: Column, subject: Array, a: Array, b: Array, sign: int, is_matrix: bool
) -> tuple[Array, list[str]]:
    """How much of a judgment each cell is, and notes on the diagonal and on symmetry.

    In a long table, a pair in both orders is two judgments unless they agree too often for that.
    """
    share = np.ones(len(a))
    is_given = ~column.missing()
    numbers = column.numbers_or_nan()
    notes = []
    share[a == b] = 0
    if (is_given & (a == b)).any():
        _check_diagonal(column, sign * numbers, is_given & (a == b), is_given & (a != b), is_matrix)
        notes.append("The diagonal was not used, since no model here can vary it.")
    one, other = _mirrored(np.flatnonzero(is_given & (a != b)), subject, a, b)
    if not len(one):
        return share, notes
    texts = column.by_row(column.texts)
    agrees = np.isclose(numbers[one], numbers[other], rtol=1e-9, atol=0) | (
        texts[one] == texts[other]
    )
    n_subjects = subject.max() + 1
    who = subject[one]
    n_pairs, n_agreeing = (sum_by(who, x, n_subjects) for x in (np.ones(len(one)), agrees))
    if is_matrix:
        is_copy = (n_agreeing >= _NEARLY_ALL * n_pairs)[who]
    else:
        is_copy = agrees & (agrees.all() and len(one) >= _FEWEST_TO_TELL)
    share[one[is_copy & agrees]] = 0
    share[np.r_[one[is_copy & ~agrees], other[is_copy & ~agrees]]] = 0.5
    if is_copy.any():
        notes.append("Where the two halves of a matrix mirror each other, each pair counts once.")
    if is_copy.any() and not is_matrix:
        state("Pairs that stand in both orders all agree, so count once", column.place(one[0]))
    if len(slips := one[is_copy & ~agrees]):
        state(
            f"A matrix is symmetric but for {counted(len(slips), 'pair')}, whose two cells each "
            "count half",
            column.place(slips[0]),
        )
    if is_matrix and not is_copy.all():
        state(
            "A matrix is not symmetric, so each of a pair's cells is a separate judgment of it",
            column.place(one[~is_copy & ~agrees][0]),
        )
    return share, notes


def is_padding(numbers: Array, is_upper: Array, is_lower: Array) -> Array:
    """The zeros that fill the unused half of a triangle."""
    for half, rest in ((is_upper, is_lower), (is_lower, is_upper)):
        if half.sum() > 2 and (numbers[half] == 0).all() and np.mean(numbers[rest] != 0) > 0.2:
            return half
    return np.zeros(len(numbers), dtype=bool)


def _mirrored(rows: Array, subject: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """The two rows of each pair that a subject has exactly once in each order."""
    pair, example = group_rows([subject[rows], np.minimum(a, b)[rows], np.maximum(a, b)[rows]])
    is_lower = (a > b)[rows]
    n_lower, n_upper = (sum_by(pair, half, len(example)) for half in (is_lower, ~is_lower))
    has_both = ((n_lower == 1) & (n_upper == 1))[pair]
    one, other = (
        rows[has_both & half][np.argsort(pair[has_both & half])] for half in (is_lower, ~is_lower)
    )
    return one, other


def _check_diagonal(
    column: Column, likeness: Array, on: Array, off: Array, is_matrix: bool
) -> None:
    own = likeness[on]
    is_reversed = off.any() and np.median(own) < np.median(likeness[off])
    if is_reversed and not column.table.stands_as_given:
        column.reject(
            on,
            "is on the diagonal, and says that an item is less like itself than like most others. "
            f"Check {option('kind')}. If that is right, and the diagonal is only a filler, leave "
            f"it empty or pass {option('missing', [])}.",
        )
    if np.ptp(own) > 0 or not is_matrix:
        first = column.place(int(on.argmax()))
        state(f"Left out {counted(on.sum(), 'cell')} of an item paired with itself", first)

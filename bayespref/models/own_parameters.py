"""Subjects' own parameters in a posterior, as members of a normal population."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayespref.core.arrays import Array, Values


@dataclass(frozen=True)
class OwnParameters:
    """An *entry* is one subject's value in one of the population's columns. Draws come first.

    Attributes:
        subject, column: Of each entry, in the order of the subjects.
        of_subject: A subject's entries, and what the population expects of them.
        covariance: The population's; or just its variance, if the columns are independent.
        moved: From a move of each entry and a shift of the population's mean, the new values.
            That mean is the model's own, which knows of no survey weights.
    """

    subject: Array
    column: Array
    of_subject: Callable[[int], tuple[Array, Array]]
    covariance: Array
    moved: Callable[[Array, Array], Values]

    @classmethod
    def from_rows(
        cls,
        rows: Array,
        expected: Array,
        covariance: Array,
        moved: Callable[[Array, Array], Values],
    ) -> "OwnParameters":
        """Where every subject has every column: `rows` and moves are draws by subjects by those."""
        subject, column = np.indices(rows.shape[1:]).reshape(2, -1)
        expected = np.broadcast_to(expected, rows.shape)
        return cls(
            subject,
            column,
            lambda n: (rows[:, n], expected[:, n]),
            covariance,
            lambda moves, shift: moved(moves.reshape(rows.shape), shift),
        )


def unweighted_mean(mean: Array, rows: Array, weights: Array) -> Array:
    """The reverse of `populations.weighted_mean`."""
    return rows.mean(1) + (mean - weights @ rows / len(weights)) / np.sqrt(np.mean(weights**2))

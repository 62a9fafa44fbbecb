"""How well a map's distances follow the order of the answers (Kruskal 1964)."""

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from bayespref.core.arrays import sum_by
from bayespref.core.cells import Cells
from bayespref.data.matrices import has_one_matrix_each, mean_answers
from bayespref.models.solution import Solution


def has_stress(solution: Solution) -> bool:
    space = solution.problem.structure.space
    return bool(space and space.distances and has_one_matrix_each(solution.problem.data))


def disparities(solution: Solution) -> pd.DataFrame:
    """Tied answers need not get equal disparities, which is Kruskal's primary approach."""
    problem = solution.problem
    space = solution.problem.structure.space
    if not (space and space.distances and has_stress(solution)):
        raise AttributeError(
            "Stress needs a Distance model of Proximities, or of one ranking of all pairs by each "
            f"subject. This is {problem.model!r} of {problem.data!r}."
        )
    data = problem.data
    is_own = problem.model.differs_by_subject
    (slot, answer, sign) = mean_answers(data, is_own)
    tasks = data.tasks
    cells = Cells(tasks.subject[tasks.task] * is_own, tasks.item, tasks.other).take(slot)
    reported = {name: one.mean(0, keepdims=True) for name, one in solution.shown.values.items()}
    reported["item_coords"] = solution.configuration[None]
    distance = space.distances(reported, cells)[0]
    disparity = np.empty(len(cells))
    # Means that are equal but for rounding are ties.
    apart = -sign * (answer / (abs(answer).max() or 1)).round(12)
    order = np.lexsort((distance, apart, cells.subject))
    for own in np.split(order, np.flatnonzero(np.diff(cells.subject[order])) + 1):
        disparity[own] = isotonic_regression(distance[own]).x
    names = {"subject": data.subjects[cells.subject]} if is_own else {}
    names |= {"a": data.items[cells.item], "b": data.items[cells.other]}
    columns = {"answer": answer, "distance": distance, "disparity": disparity}
    return pd.DataFrame(columns, pd.MultiIndex.from_frame(pd.DataFrame(names)))


def squared_misses(table: pd.DataFrame) -> pd.Series:
    """Each pair's part of the squared stress. Every subject's matrix counts alike."""
    has_subjects = "subject" in table.index.names
    matrix = table.index.get_level_values("subject") if has_subjects else np.zeros(len(table))
    size = (table["distance"] ** 2).groupby(matrix).transform("sum") * len(set(matrix))
    return (table["distance"] - table["disparity"]) ** 2 / size


def stress_by_item(solution: Solution) -> pd.Series:
    misses = squared_misses(disparities(solution))
    items = solution.problem.data.items
    sides = (items.get_indexer(misses.index.get_level_values(side)) for side in "ab")
    total = sum(sum_by(side, misses.to_numpy(), len(items)) for side in sides)
    return pd.Series(total / (2 * misses.sum() or 1), items, name="share")

"""Designs for choice-based conjoint."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from bayespref.core import limits
from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.design.exchange import Exchange
from bayespref.design.questionnaire import Design, kind_of_none, require_sizes, require_tasks_within
from bayespref.design.rules import Rules, prohibitions_of, ranks_of
from bayespref.design.space import Space
from bayespref.design.worths import Expected, Worths
from bayespref.errors import DataError, counted, listing, require_between

_MOST_ALTERNATIVES = 20
_TRIES = 200


def design_choices(
    features: Mapping[str, Sequence[object]],
    *,
    alternatives: int = 3,
    tasks: int = 12,
    versions: int = 100,
    prohibit: Sequence[Mapping[str, object]] = (),
    worths: Expected | None = None,
    interactions: Sequence[str] = (),
    linear: Sequence[str] = (),
    none: bool | str = False,
    overlap: float = 0,
    avoid_dominance: bool | Mapping[str, object] = False,
    seed: int | None = None,
) -> Design:
    """Make a conjoint questionnaire that is D-efficient for the model that will be fitted.

    Levels are balanced within each version, as far as any prohibitions allow. No task shows a
    product twice.

    Args:
        features: Each feature's levels, as in {"brand": ["A", "B"], "price": [1, 2, 3]}.
        alternatives: The products in each task, not counting a none option.
        tasks: The tasks in each version.
        versions: The number of different questionnaires.
        prohibit: Combinations that are never shown, as in [{"brand": "A", "price": [1, 2]}].
        worths: The part-worths that you expect, one for each level, as in {"brand": [0.5, -0.5]};
            any left out are 0. "none" is the score of choosing nothing, by default that of the
            average product. A pilot's fit gives a Bayesian design, which allows for its doubt.
        interactions: Those that the model will have, as in ["brand:price"].
        linear: Numeric features that the model will give one slope, which is then their worth. By
            default every level has a part-worth of its own.
        none: True if each task offers choosing nothing, or "dual" for a dual response.
        overlap: The share of tasks in which each feature repeats a level that it need not. Some
            overlap shows what matters to people who insist on one level.
        avoid_dominance: Let no product beat each of its rivals in one feature and lose in none.
            True judges that by `worths`. Or give the orders, as in {"price": "decreasing", "size":
            ["S", "M", "L"]}; other features are then not counted.
        seed: Makes the result repeatable.

    Returns:
        The `Design`.

    Raises:
        DataError: If no such design exists, or if the prohibitions confound features.

    Examples:
        >>> features = {"brand": ["A", "B", "C"], "price": [10, 20, 30]}
        >>> bp.design_choices(features, tasks=6, versions=2, seed=1)
        Design(2 versions of 6 choices among 3 products)
    """
    require_sizes(alternatives, tasks, versions, seed)
    require_tasks_within(tasks, versions, limits.CONJOINT_VERSION_TASKS, limits.CONJOINT_TASKS)
    if overlap not in (0, 1):
        require_between("overlap", overlap, 0, 1)
    space = Space.of(features, interactions, linear)
    rng = np.random.default_rng(seed)
    kind = kind_of_none(none)
    expected = None if worths is None else Worths.of(worths, space)
    ranks = ranks_of(avoid_dominance, space, expected)
    rules = Rules(space, prohibitions_of(prohibit, space), ranks)
    if alternatives > _MOST_ALTERNATIVES:
        raise DataError(f"A task can have at most {_MOST_ALTERNATIVES} alternatives.")
    rules.require_room(alternatives, rng)
    rules = _with_prohibited_cells(rules, rng)
    _require_estimable(rules, tasks * versions * (alternatives - 1 + bool(kind)) - bool(kind), rng)
    limits.require_memory(
        10 * versions * tasks * alternatives * len(space.names), "This design", "Use fewer versions"
    )
    spare = _allowed_task(rules, alternatives, rng)
    shape = (versions, tasks, alternatives)
    search = Exchange(rules, expected, kind, overlap)
    found = search.suited_to_prohibitions(shape, rng).run(shape, rng)
    for place in np.argwhere(rules.n_faults(found, np.arange(alternatives)[None])[..., 0]):
        found[*place] = spare  # No change of one feature mends it.
        spare = _allowed_task(rules, alternatives, rng)
    design = Design.made(rules.space, found, kind, worths=expected)
    design.require_estimable(
        f" If that fails, leave out {option('avoid_dominance')}." * bool(ranks)
    )
    return design


def _with_prohibited_cells(rules: Rules, rng: np.random.Generator) -> Rules:
    space = rules.space
    shown = {}
    for a, b in space.crossed if rules.prohibitions else ():
        cells = np.ndindex(space.sizes[a], space.sizes[b])
        occurs = [rules.occurs({a: one, b: other}, rng) for one, other in cells]
        shown[a, b] = np.reshape(occurs, (space.sizes[a], space.sizes[b]))
    return replace(rules, space=replace(space, shown=shown))


def _require_estimable(rules: Rules, n_contrasts: int, rng: np.random.Generator) -> None:
    """`n_contrasts` is the most that the tasks can compare."""
    space = rules.space
    if rules.prohibitions:
        cells = [
            dict(zip(block.features, levels, strict=True))
            for block in space.blocks
            for levels in np.ndindex(block.table.shape[:-1])
        ]
        some = [one for fixed in cells * 6 for one in islice(rules.allowed(rng, fixed), 1)]
        contrasts = space.contrasts(np.array(some))
        if lost := space.inestimable(np.atleast_2d(np.cov(contrasts.T))):
            raise DataError(
                f"The prohibitions confound {listing(lost)}: no design could tell their effects "
                "apart. Allow more combinations, or join those features into one."
            )
    if n_contrasts < len(space.owner):
        raise DataError(
            f"The model has {counted(len(space.owner), 'part-worth')} to estimate, but these tasks "
            f"can tell apart at most {n_contrasts}. Raise {option('tasks')} or "
            f"{option('versions')}."
        )


def _allowed_task(rules: Rules, size: int, rng: np.random.Generator) -> Array:
    for _ in range(_TRIES):
        near = list(islice(rules.allowed(rng, {}), size))
        for task in (np.array([next(rules.allowed(rng, {})) for _ in range(size)]), np.array(near)):
            if not rules.n_faults(task, np.arange(size)[None])[0]:
                return task
    raise DataError(
        f"In every task of {size} that was tried, one product dominates the rest. Leave out "
        f"{option('avoid_dominance')}, or add a feature."
    )

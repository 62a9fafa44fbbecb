"""Priors on the average subject's effects, which a user can set feature by feature."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values, zero_sum
from bayespref.core.distributions import Distribution, normal
from bayespref.core.priors import Domain, PriorTerm


@dataclass(frozen=True, eq=False)
class EffectPriors:
    """The mirror of effect_priors in macros.stan. With no features, the effects are the items'.

    Attributes:
        features: Their names.
        basis: From the effects to the terms' own units.
        owner, term_owner: The position in `features` of each effect, and of each term.
        steps: The effects that are monotone.
    """

    scale: float
    named: Mapping[str, Distribution]
    features: Sequence[str]
    basis: Array
    owner: Array
    term_owner: Array
    steps: Collection[int] = ()

    def terms(self, effect: Callable[[Values], Array]) -> list[PriorTerm]:
        """`effect` gives draws by effects."""
        if not self.features:
            # The usual prior is on their contrasts, which gives the same density.
            of = effect if "item_score" not in self.named else lambda raw: zero_sum(effect(raw))
            meaning = "Each item's score, for the average subject. They sum to zero."
            return [PriorTerm("item_score", normal(self.scale), "centred", meaning, of)]
        # A feature of the task has no effect of its own.
        return [self._term(n, effect) for n in range(len(self.features)) if n in self.owner]

    def _term(self, n: int, effect: Callable[[Values], Array]) -> PriorTerm:
        name = self._name(n)
        columns = self.owner == n
        rows = self.term_owner == n
        is_step = np.isin(np.flatnonzero(columns), list(self.steps)).any()
        unit = 1.0 if is_step else float(np.linalg.norm(self.basis[rows][:, columns][:, 0]))
        domain: Domain = "step" if is_step else "centred" if rows.sum() > 1 else "real"
        meaning = {
            "step": "The free number behind each monotone step of {}.",
            "centred": "The average part-worth of each level of {}. They sum to zero.",
            "real": "The average part-worth of one unit of {}.",
        }[domain].format(self.features[n])
        taken = self.basis[rows] if name in self.named else unit * np.eye(len(columns))[columns]
        of = partial(_combined, effect, taken)
        return PriorTerm(name, normal(self.scale * unit), domain, meaning, of)

    def stan(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options and data of a Stan half."""
        own = [n for n in range(len(self.features)) if self._name(n) in self.named]
        runs = [np.flatnonzero(self.term_owner == n) + 1 for n in own]
        usual = np.flatnonzero(~np.isin(self.owner, own))
        named = tuple(
            (int(run[0]), int(run[-1]), self.named[self._name(n)])
            for n, run in zip(own, runs, strict=True)
        )
        options = {"named_effects": named, "has_usual_effects": len(usual) > 0}
        return options, {"n_usual_effects": len(usual), "usual_effect": usual + 1}

    def _name(self, n: int) -> str:
        return f"beta[{self.features[n]}]"


def _combined(effect: Callable[[Values], Array], rows: Array, raw: Values) -> Array:
    return effect(raw) @ rows.T


def slope_prior(scale: float, of: Callable[[Values], Array]) -> PriorTerm:
    meaning = (
        "How a score or a standardised part-worth changes with a subject's standardised feature."
    )
    return PriorTerm("subject_slope", normal(scale), "rotating", meaning, of)

"""Which posteriors are near enough to normal for `approximate`."""

from bayespref.core.priors import PriorTerm
from bayespref.errors import listing
from bayespref.models.problem import Problem

_FEWEST_SHOWINGS = 2000
"""With fewer, sampling takes only seconds."""


def reason_against(problem: Problem) -> str | None:
    """Why this posterior must be sampled, or None if it can be approximated."""
    structure = problem.structure
    if problem.model.n_segments:
        return "segments can be formed in several ways, and no one normal distribution holds them"
    if problem.response.dispersion.is_estimated or problem.response.item_dispersion.is_estimated:
        return "an estimated dispersion trades off against the size of the scores"
    if structure.space or not structure.search.has_one_optimum:
        return "its parameters multiply each other, which takes its posterior far from normal"
    if problem.has_incidental_parameters and not problem.has_own_scores:
        return "its subjects have their own thresholds, but share their scores"
    if structure.knots and problem.tasks.count @ problem.tasks.size < _FEWEST_SHOWINGS:
        return "so few judgments leave scores that drift far from normal"
    if problem.has_own_scores and problem.tasks.team is not None:
        return "subjects' own scores are integrated out only where they judge single items"
    if spikes := [term.name for term in problem.priors if _is_a_spike(term)]:
        return f"the narrow, heavy-tailed prior of {listing(spikes)} can give it a second mode"
    return None


def _is_a_spike(term: PriorTerm) -> bool:
    """Whether the user gave it a heavy-tailed prior under a quarter as wide as the usual one."""
    named = term.distribution
    usual = term.usual
    if not (term.is_named and named.family in ("student_t", "cauchy", "multi_student_t")):
        return False
    width = usual.arguments[-1] if usual.family == "normal" else usual.typical
    return named.arguments[-1] < width / 4

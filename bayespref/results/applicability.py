"""Which members of a fit apply to its model and data."""

from bayespref.answers.adaptive import reason_against_next_tasks
from bayespref.answers.judges import has_reliability, has_sides
from bayespref.answers.maxdiff import reason_against_reach
from bayespref.data import Pairs
from bayespref.models.solution import Solution
from bayespref.results.stress import has_stress


def inapplicable(solution: Solution) -> set[str]:
    """Those that refuse whatever they are asked, each with its own reason."""
    problem = solution.problem
    model = problem.model
    structure = problem.structure
    shown = problem.structure.presentation
    scores_items = problem.cells.other is None
    is_likelihood = problem.response.is_likelihood
    has_features = structure.features is not None
    has_coefficients = {*shown.coefficients, *problem.response.coefficients} & {*solution.values}
    is_independent = is_likelihood and not problem.mixture.couples_tasks
    applies = {
        "scores rescaled_scores": scores_items,
        "ranks beats": scores_items and not problem.is_joint_mode,
        "shares": scores_items and is_likelihood and not problem.has_own_likelihood,
        "reach": scores_items and not reason_against_reach(solution),
        "sensitivity willingness_to_pay": scores_items and has_features,
        "zero_centred_differences": scores_items and has_features,
        "elasticities best_products": scores_items and has_features and is_likelihood,
        "reliability": has_reliability(solution),
        "side_bias": has_sides(solution),
        "importance mean_importance": has_features or "importance" in shown.tables,
        "covariance": has_coefficients or structure.space is None,
        "configuration feature_correlations": structure.space is not None,
        "stress stress_by_item disparities": has_stress(solution),
        "segments membership segment_scores separation classify profile": model.n_segments,
        "segment_worths": "segment_beta" in solution.values,
        "next_tasks": not reason_against_next_tasks(solution),
        "simulate evaluate": is_likelihood and not problem.has_own_likelihood,
        "hit_rate hit_rate_by_subject": not problem.has_own_likelihood,
        "code": problem.edit,
        "g_squared": isinstance(problem.data, Pairs)
        and is_independent
        and not problem.has_own_likelihood,
    }
    applies |= {
        name: name in shown.tables for name in ("effects", "weights", "selection_probabilities")
    }
    return {name for names, does in applies.items() if not does for name in names.split()}

"""The tables that a client's workbook holds."""

from collections.abc import Mapping

import pandas as pd

from bayespref import answers as answering
from bayespref.answers.averaging import Averaging
from bayespref.core.ensembles import INTERVAL
from bayespref.core.questions import answer
from bayespref.data.tasks import AS_WORST
from bayespref.models.prediction import score_table
from bayespref.models.solution import Solution
from bayespref.results.summary import Summary

_COLUMNS = (
    "lower and upper are the ends of a 90% interval, unless another was asked for. se and sd are "
    "the uncertainty of the figure before them."
)


def sheets(
    solution: Solution, summary: Summary, tables: dict[str, pd.DataFrame], answers: object
) -> dict[str, pd.DataFrame]:
    """What was asked comes first, and the fit's own `tables` last."""
    problem = solution.problem
    asked = checked_answers(answers)
    own = _usual_answers(solution) | tables
    if summary.of_profiles:
        own = {name: one for name, one in own.items() if name not in summary.of_profiles}
    elif (
        problem.has_own_scores
        and "part_worth" not in solution.values
        and problem.cells.other is None
    ):
        own["Scores by subject"] = score_table(solution)
    if "part_worth" in solution.values:
        terms = list(problem.coords["item_feature"])
        own["Part-worths by subject"] = own["Subjects"][terms]
        own["Their uncertainty"] = own.pop("Subjects").drop(columns=terms)
    asked = {
        f"{name} (asked)" if name in tables or name == "About" else name: one
        for name, one in asked.items()
    }
    every = asked | {name: one for name, one in own.items() if one.size and name not in asked}
    return {"About": _about(summary, every)} | every


def _about(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    facts = [("Model", summary.title), *summary.facts.items()]
    facts += [("Note", one) for one in summary.notes]
    for name, table in tables.items():
        facts += [(f"Warning on {name}", one) for one in table.attrs.get("warnings", ())]
        if table.attrs.get("among") == "fitted":
            facts.append((f"Note on {name}", "Its intervals are for just the fitted subjects."))
        if (level := table.attrs.get("asked", {}).get("level")) not in (None, True, INTERVAL):
            facts.append((f"Note on {name}", f"It has {100 * level:g}% intervals."))
    facts.append(("Columns", _COLUMNS))
    return pd.DataFrame(facts, columns=["about", "this analysis"]).set_index("about")


def is_maxdiff(solution: Solution) -> bool:
    data = solution.problem.data
    is_named = not data.item_table.are_profiles and solution.problem.response.is_likelihood
    return data.noun == "choice" and is_named and bool((data.tasks.pick == AS_WORST).any())


def _usual_answers(solution: Solution) -> dict[str, pd.DataFrame]:
    """Those that need no question: a MaxDiff's scores, or a conjoint's importance and worths."""
    problem = solution.problem
    level = INTERVAL if solution.ensemble.has_errors else None
    averaging = Averaging.of(solution.heaviest, level=level)
    found = {}
    if is_maxdiff(solution):
        found["Rescaled scores"] = answer(answering.rescaled_scores)(averaging).sort_values(
            "score", ascending=False
        )
    if problem.structure.features and len(problem.model.features_of("item")) > 1:
        found["Importance"] = answer(answering.mean_importance)(averaging, combine=True)
        found["Zero-centred differences"] = answer(answering.zero_centred_differences)(averaging)
    return found


def checked_answers(answers: object) -> dict[str, pd.DataFrame]:
    """`answers=`, as tables by title."""
    if answers is None:
        return {}
    if not isinstance(answers, Mapping) or not all(
        isinstance(one, pd.DataFrame | pd.Series) for one in answers.values()
    ):
        raise TypeError("answers must be tables by title, as in {'Reach': fit.reach(3)}.")
    return {
        str(title): one.to_frame() if isinstance(one, pd.Series) else one
        for title, one in answers.items()
    }

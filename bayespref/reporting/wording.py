"""The report's explanations, for a reader who is not a statistician."""

from bayespref.errors import counted
from bayespref.results import Estimate, Fit

CHECKS = {
    "win_rate": "how often items win",
    "pair_win_rate": "how often one item beats another",
    "first_place": "how often items come first",
    "last_place": "how often items come last",
    "rank_count": "how often items get each rank",
    "agreement": "how much the subjects agree",
    "transitivity_violations": "whether preferences are transitive",
    "transitivity_shortfall": "whether preferences are transitive",
    "circular_triads": "how often a subject's preferences go in a circle",
    "first_wins": "how often the item shown first wins",
    "advantage_wins": "how often the item with the advantage wins",
    "ties": "the number of ties",
    "category": "how often each category is used",
    "mean_category": "the items' mean ratings",
    "mean_level": "the items' mean ratings",
    "axis_size": "how many dimensions the answers show",
    "spread_of_subject_means": "how generously subjects rate",
    "subject_fit": "some subjects, whose answers fit unusually badly",
}


def model_in_words(fit: Fit) -> str:
    data = fit.data
    by = f" by {counted(len(data.subjects), 'subject')}" * (len(data.subjects) > 1)
    study = f"{counted(data.n_judgments, data.noun)} of {counted(len(data.items), 'item')}{by}"
    segments = (
        f" Subjects fall into {fit.model.n_segments} segments, which differ in what they like."
    )
    return f"An analysis of {study}. {fit.model.in_words}" + segments * (fit.model.n_segments > 1)


def table_in_words(fit: Fit) -> str:
    if isinstance(fit, Estimate):
        return "In the tables, se is the standard error: about twice it gives a 95% margin."
    return (
        "In the tables, each estimate is a mean and sd is its uncertainty. The true value lies "
        "between lower and upper with 90% probability, if the model is right."
    )

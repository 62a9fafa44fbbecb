"""What each group of checks is about, for a reader who is not a statistician."""

import pandas as pd

_TOPICS = {
    "win_rate": "how often each alternative wins",
    "pair_win_rate": "how often one item beats another",
    "first_place": "how often items come first",
    "last_place": "how often items come last",
    "rank_count": "how often items get each rank",
    "agreement": "how much the subjects agree",
    "transitivity_violations": "whether preferences are transitive",
    "transitivity_shortfall": "whether preferences are transitive",
    "circular_triads": "how often preferences go in a circle",
    "first_wins": "how often the item shown first wins",
    "advantage_wins": "how often an advantage wins",
    "ties": "the number of ties",
    "category": "how the scale is used",
    "mean_category": "the mean ratings",
    "mean_level": "the mean ratings",
    "axis_size": "how many dimensions show",
    "spread_of_subject_means": "how generously subjects rate",
    "bend": "how the effect of a number bends",
    "interaction": "how features work together",
    "subject_fit": "how well each subject fits",
}


def topic_of(group: str) -> str:
    return _TOPICS.get(group.removesuffix("_misfit"), group)


def worst_by_topic(checks: pd.DataFrame) -> pd.DataFrame:
    """The most severe row of each topic, with how many of its rows there are and are flagged."""
    by_topic = checks.reset_index().groupby(checks["group"].map(topic_of).to_numpy(), sort=False)
    worst = checks.reset_index().loc[by_topic["severity"].idxmax()].set_axis(by_topic.size().index)
    return worst.assign(n_checks=by_topic.size(), n_flagged=by_topic["flagged"].sum())

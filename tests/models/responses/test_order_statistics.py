"""The overdispersion of Lipovetsky's objective, against closed forms."""

import numpy as np
import pandas as pd
import pytest
import support

import bayespref as bp
from bayespref.models.responses.order_statistics import estimate_overdispersion


def estimated(table, link="logit", design=None):
    data = bp.Rankings(table)
    design = np.zeros((len(data.subjects), 0)) if design is None else design
    return estimate_overdispersion(data.tasks, link, design)


def at_random(n_subjects, n_tasks, size):
    score = np.zeros((n_subjects, size))
    return support.simulated_rankings(score, np.random.default_rng(0), size, n_tasks)


@pytest.mark.parametrize("size", [2, 9])
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_random_rankings_have_the_variance_of_a_uniform_rank(link, size):
    # At a score of 0: the slope of a term per rank, squared, over its curvature.
    per_rank = {"logit": 4 / (size + 1), "probit": 8 / (2 * (size - 1) + np.pi)}[link]
    found = estimated(at_random(20, 100, size), link)
    assert found.is_measured
    assert found.factor == pytest.approx(per_rank * size * (size + 1) / 12, rel=0.02)


def test_without_repeats_half_of_the_variance_is_noise():
    found = estimated(at_random(1000, 1, 9))
    assert not found.is_measured
    assert found.factor == pytest.approx(9 / 3 / 2, rel=0.02)


def test_what_features_explain_is_no_noise():
    camp = np.arange(200) % 2
    score = 20 * np.outer(camp - 0.5, np.arange(4))
    table = support.simulated_rankings(score, np.random.default_rng(0), 4, 1)
    assert estimated(table).factor == pytest.approx(4 / 3 / 2, rel=0.02)
    assert estimated(table, design=camp[:, None]).factor == 0.02


def test_repeats_may_be_rows_or_a_count():
    table = at_random(10, 3, 4)
    again = table.query("task < 15")
    as_rows = pd.concat([table, again.assign(task=again["task"] + 100)])
    as_count = table.assign(count=np.where(table["task"] < 15, 2, 1))
    assert estimated(as_rows).factor == pytest.approx(estimated(as_count).factor)
    assert estimated(as_count).factor < 0.9 * estimated(table).factor

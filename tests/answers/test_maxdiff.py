"""Rescaled scores of a simulated anchored MaxDiff."""

import numpy as np
import pandas as pd
import pytest

import bayespref as bp


def test_an_anchor_is_not_an_item_that_was_shown():
    rng = np.random.default_rng(0)
    shown = rng.permuted(np.tile(np.arange(6), (200, 1)), axis=1)[:, :3]
    felt = shown + rng.gumbel(size=shown.shape)
    marks = 1 * (felt == felt.max(1, keepdims=True)) - (felt == felt.min(1, keepdims=True))
    table = pd.DataFrame({"task": np.arange(600) // 3, "chosen": marks.ravel()})
    table["item"] = np.array(list("abcdef"))[shown.ravel()]
    table["buy"] = rng.choice(["all", "some", "none"], 200).repeat(3)
    fit = bp.optimize(bp.Scale(), bp.Choices(table, would_buy="buy"))
    found = fit.rescaled_scores()["score"]
    score = fit.items["score"][found.index]
    chance = 1 / (1 + 2 * np.exp(score.mean() - score))
    assert found.to_numpy() == pytest.approx(100 * chance / chance.sum())
    assert "Offered all 7" not in " ".join(bp.findings(fit)["text"])

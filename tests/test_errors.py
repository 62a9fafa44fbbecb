"""A fit's answers give each warning once."""

import warnings

import conjoint
import pytest

import bayespref as bp
from bayespref.core.questions import record_of

FAR = conjoint.MARKET.assign(price=50)


def fitted():
    features = ["brand", "size", "price"]
    table = conjoint.study(n_subjects=40, n_tasks=6)[0]
    return bp.optimize(bp.Scale(features), bp.Choices(table, item=features), method="ml")


def test_each_fit_gives_a_warning_once_and_every_answer_keeps_it():
    fit = fitted()
    other = fitted()
    with warnings.catch_warnings(record=True) as said:
        warnings.resetwarnings()
        fit.shares(market=FAR)
        repeated = fit.elasticities(FAR, "price")
        bp.findings(fit, market=FAR)
        bp.plot_sensitivity(fit, FAR, "A", "brand")
        assert [warning.category for warning in said].count(bp.FitWarning) == 1
        other.shares(market=FAR)
        assert [warning.category for warning in said].count(bp.FitWarning) == 2
    assert "beyond the data" in record_of(repeated).warnings[0]
    with pytest.warns(bp.FitWarning, match="beyond the data"):  # A filter has the last word.
        fit.shares(market=FAR)

"""Takane (1984): the worked example, ordinal conditions, groups, intervals and WADDALS."""

from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import support
from scipy.optimize import isotonic_regression
from scipy.special import expit
from scipy.stats import chi2
from statsmodels.multivariate.cancorr import CanCorr
from support import item_table, ml, subject_table

import bayespref as bp
from bayespref.checks import compare_groups
from bayespref.classical import additivity_tests, order_connectedness
from bayespref.classical.additivity import CONDITIONS
from bayespref.datasets import weighted_additive_small

FACTORS = ["size", "tone"]
TABLE_FACTORS = ["A", "B"]
MODEL = bp.Additive(["size", "tone"])
PLACES = {"size": {"S": 0, "M": 0.5, "L": 1.4}, "tone": {"a": 0.8, "b": 0, "c": 1.2}}
LEVELS = np.column_stack([np.arange(9) % 3, np.arange(9) // 3])
WEIGHTS = np.array([[3, 1.5], [1.5, 3], [2, 2]])


@pytest.mark.parametrize(
    "direction, loglik, effects",
    [
        ("worst_first", -13.636, [-0.520, -0.879, 1.399, -1.275, 0.108, 1.167]),
        ("best_first", -13.852, [-0.220, -1.100, 1.320, -1.287, 0.137, 1.151]),
    ],
)
def test_figure_13_10(direction, loglik, effects):
    fit = ml(bp.Additive(["A", "B"]), weighted_additive_small(direction))
    assert fit.loglik == pytest.approx(loglik, abs=2e-3)
    np.testing.assert_allclose(fit.effects, effects, atol=3e-3)
    assert fit.n_params == 6  # The printed AIC counts 5.
    assert (fit.weights.mean() > 0).all()
    spans = fit.weights.abs() * fit.effects.groupby("factor").agg(np.ptp)
    pd.testing.assert_frame_equal(fit.importance, spans.div(spans.sum(axis=1), axis=0))
    again = ml(bp.Additive(["A", "B"]), weighted_additive_small(direction), init=fit)
    assert again.loglik == pytest.approx(fit.loglik)


def test_waddals_iterations_of_figure_13_7():
    weighted = bp.waddals(weighted_additive_small(), ["A", "B"])
    np.testing.assert_allclose(weighted.stress_history[:2], [0.255, 0.227], atol=1e-3)
    assert weighted.stress == pytest.approx(0.208, abs=2e-3)
    separate = bp.waddals(weighted_additive_small(), ["A", "B"], by_subject="effects")
    np.testing.assert_allclose(separate.stress_by_subject, [0.198, 0.194], atol=4e-3)
    assert separate.stress == pytest.approx(0.196, abs=2e-3)


def test_waddals_stops_at_its_limit_of_iterations():
    with pytest.warns(bp.FitWarning, match="still improving after 2"):
        stopped = bp.waddals(weighted_additive_small(), ["A", "B"], iterations=2)
    assert stopped.stress == pytest.approx(0.227, abs=1e-3)


def test_waddals_warns_when_it_slides_to_a_degenerate_solution():
    """One row lies wholly above the others, so scoring it alone fits any order among the rest."""
    ranks = [9, 8, 7, 6, 1, 4, 2, 5, 3]
    table = pd.DataFrame({"A": np.repeat(list("abc"), 3), "B": list("xyz") * 3, "rank": ranks})
    with pytest.warns(bp.FitWarning, match="degenerate"):
        bp.waddals(bp.Rankings(table, item=["A", "B"]), ["A", "B"], tolerance=1e-5)


@pytest.fixture(scope="module")
def rated():
    score = np.outer([1, 1, 1], np.arange(9) % 3 - 0.6 * (np.arange(9) // 3))
    return support.simulated_ratings(score, np.random.default_rng(0), (-1, 0, 1, 2), 3).iloc[5:]


def test_interval_addals_with_missing_cells_is_a_regression(rated):
    answers = rated[rated["subject"] == 0].iloc[:-3]
    found = bp.waddals(
        bp.Ratings(answers, items=item_table()), FACTORS, "none", measurement="interval"
    )
    peer = sm.OLS.from_formula("rating ~ size + tone", answers.join(item_table(), on="item")).fit()
    assert found.stress**2 == pytest.approx(1 - peer.rsquared)


def test_nominal_addals_is_the_first_canonical_correlation(rated):
    answers = rated.assign(subject=0).join(item_table(), on="item")
    found = bp.waddals(
        bp.Ratings(answers, item=FACTORS), FACTORS, measurement="nominal", tolerance=1e-12
    )
    left, right = (
        pd.get_dummies(answers[c].astype(str), drop_first=True, dtype=float)
        for c in (["rating"], FACTORS)
    )
    assert 1 - found.stress**2 == pytest.approx(CanCorr(left, right).cancorr[0] ** 2, abs=1e-6)


def test_the_posterior_keeps_its_signs_when_a_factor_does_nothing():
    score = np.outer(np.linspace(0.5, 1.5, 12), np.arange(6) % 3 - 1)
    table = support.simulated_rankings(score, np.random.default_rng(0), size=6, n_tasks=2)
    post = bp.sample(bp.Additive(FACTORS), bp.Rankings(table, items=item_table(6)), seed=0)
    effects = post.idata.posterior["effect"]
    assert float(effects.sel(term="tone=a").std()) < 1e-9
    assert (effects.sel(term="size=L") > 0).all()
    assert post.coefficients.loc["mean_weight[tone]", "lower"] < 0 < post.weights["tone"].mean()
    np.testing.assert_allclose((post.effects**2).groupby("factor").mean(), 1)


def expected_pairs(advantage):
    """Both outcomes of every pair, weighted by their probability when `size` has these effects."""
    size = np.arange(9) % 3
    tone = np.arange(9) // 3
    lead = np.array(advantage)[size[:, None], size] + 0.5 * (tone[:, None] - tone)
    winner, loser = np.nonzero(~np.eye(9, dtype=bool))
    table = pd.DataFrame(
        {"winner": winner, "loser": loser, "count": 50 * expit(lead[winner, loser])}
    )
    return bp.Pairs(table, items=item_table())


def test_additive_difference_finds_advantages_that_do_not_add_up():
    data = expected_pairs([[0, -1, -0.4], [1, 0, -1], [0.4, 1, 0]])
    order = {"size": ["S", "M", "L"]}
    simple, free, ordered = (
        ml(model, data)
        for model in (
            bp.Additive(FACTORS, "none"),
            bp.AdditiveDifference(FACTORS, "none"),
            bp.AdditiveDifference(FACTORS, "none", ordered=order),
        )
    )
    found = free.effects["size"] * free.weights["size"].iloc[0]
    assert found.to_dict() == pytest.approx(
        {"M over L": -1, "S over M": -1, "S over L": -0.4}, abs=1e-4
    )
    assert simple.loglik < ordered.loglik < free.loglik and (simple.n_params, free.n_params) == (
        4,
        6,
    )
    np.testing.assert_allclose(ordered.effects["size"], 1, atol=1e-3)


def test_order_restrictions_cost_nothing_when_they_hold():
    data = expected_pairs([[0, -1, -1.3], [1, 0, -0.6], [1.3, 0.6, 0]])
    free, ordered = (
        ml(bp.AdditiveDifference(FACTORS, "none", o), data) for o in (False, {"size": list("SML")})
    )
    assert ordered.loglik == pytest.approx(free.loglik, abs=1e-5)


@pytest.mark.slow
def test_hierarchical_conjoint_recovers_a_correlated_population():
    rng = np.random.default_rng(0)
    items = pd.DataFrame(rng.normal(size=(30, 2)) * [1, 10], columns=["x", "y"])
    people = support.subject_table(80)
    worth = rng.multivariate_normal([1, -0.5], [[1, 0.7], [0.7, 1]], 80) / [1, 10]
    worth[:, 0] += 0.05 * (people["age"] - people["age"].mean())
    table = support.simulated_choices(worth @ items.to_numpy().T, rng, size=3, n_tasks=20)
    model = bp.Scale(item_features=["x", "y"], subject_features=["age"], individual=True)
    post = bp.sample(model, bp.Choices(table, items=items, subjects=people), seed=0)
    truth = {"beta[x]": 1, "beta[y]": -0.05, "interaction[x, age]": 0.05, "part_worth_sd[y]": 0.1}
    found = post.coefficients.loc[list(truth)]
    assert (abs(found["estimate"] - pd.Series(truth)) < 3 * found["sd"]).all()
    assert 0.4 < float(post.idata.posterior["part_worth_correlation"][..., 0, 1].mean()) < 0.9
    assert np.corrcoef(post.subjects["x"], worth[:, 0])[0, 1] > 0.85


def long_table(tables):
    tables = np.asarray(tables, dtype=float)
    names = ["subject", *"ABC"[: tables.ndim - 1]]
    table = pd.DataFrame(np.indices(tables.shape).reshape(tables.ndim, -1).T, columns=names)
    return table.assign(rating=tables.ravel()).dropna()


def rated_tables(tables):
    table = long_table(tables)
    return bp.Ratings(table, item=list(table.columns[1:-1]), levels=np.unique(table["rating"]))


def brute_force(y, ties):
    """The conditions for the columns of subjects by rows by columns, one instance at a time."""
    rows = range(y.shape[1])
    columns = range(y.shape[2])

    def sign(k, first, second):
        found = np.sign(y[k][first] - y[k][second])
        return np.nan if found == 0 and ties == "weak" else found

    def orders(k):
        pairs = product(combinations(columns, 2), rows)
        return [((j, q), i, sign(k, (i, j), (i, q))) for (j, q), i in pairs]

    def lengths(k):
        for (j, q), interval in combinations(combinations(columns, 2), 2):
            for (r, t), (i, p) in product([interval, interval[::-1]], permutations(rows, 2)):
                first = sign(k, (i, j), (p, q))
                second = sign(k, (i, r), (p, t))
                if first != second or first == 0:
                    yield (j, q, r, t), None, np.sign(first - second)

    def known(verdicts):
        return [verdict for verdict in verdicts if not np.isnan(verdict[2])]

    def within(verdicts):
        return [a[2] != b[2] for a, b in combinations(known(verdicts), 2) if a[0] == b[0]]

    def across(first, second):
        pairs = [(a[2], b[2]) for a, b in product(known(first), known(second)) if a[:2] == b[:2]]
        a, b = np.reshape(pairs, (-1, 2)).T
        return min([a != b, a != -b, a != 0, b != 0], key=sum).tolist()

    def double(k):
        instances = {}
        for (i, p, s), (j, q, r) in product(permutations(rows, 3), permutations(columns, 3)):
            pairs = [((i, j), (p, q)), ((p, r), (s, j)), ((i, r), (s, q))]
            first, second, conclusion = (sign(k, *pair) for pair in pairs)
            if first >= 0 and second >= 0 and not np.isnan(conclusion):
                key = frozenset(map(frozenset, pairs))
                instances[key] = instances.get(key) or conclusion != max(first, second)
        return list(instances.values())

    everyone = range(len(y))
    twos = list(combinations(range(len(y)), 2))
    outcomes = [
        [within(orders(k)) for k in everyone],
        [double(k) for k in everyone],
        [within(lengths(k)) for k in everyone],
        [across(orders(k), orders(m)) for k, m in twos],
        [across(lengths(k), lengths(m)) for k, m in twos],
    ]
    return [[sum(map(len, outcome)), sum(map(sum, outcome))] for outcome in outcomes]


@pytest.mark.parametrize("ties", ["weak", "strong"])
def test_counts_match_brute_force_with_ties_and_missing_cells(ties):
    y = np.random.default_rng(0).integers(0, 6, (3, 4, 3)).astype(float)
    y[0, 1, 2] = y[2, 0, 0] = np.nan
    y[1] = y[1, :, :1] + (y[1] == 5)  # Nearly no weight on the columns.
    found = additivity_tests(rated_tables(y), TABLE_FACTORS, ties=ties)[["tests", "violations"]]
    assert found.xs("B", level="factor").to_numpy().tolist() == brute_force(y, ties)
    assert found.xs("A", level="factor").to_numpy().tolist() == brute_force(y.mT, ties)
    each = additivity_tests(rated_tables(y), TABLE_FACTORS, ties=ties, by="subject")
    total = each["violations"].groupby(["condition", "factor"], sort=False).sum()
    np.testing.assert_array_equal(total, found["violations"] * np.repeat([1, 1, 1, 2, 2], 2))


@pytest.mark.parametrize("ties", ["weak", "strong"])
def test_figure_13_2_meets_every_condition(ties):
    alpha = np.array([1, 3, 4])
    beta = np.array([2, 3, 5])
    tables = [a * alpha[:, None] + b * beta for a, b in [(2, 1), (1, 2), (-1, -1), (1, -2)]]
    found = additivity_tests(rated_tables(tables), TABLE_FACTORS, ties=ties)
    assert not found["violations"].any()
    assert found.loc[("independence", "A"), "tests"] == 4 * 3 * 3
    assert (found["tests"] > 0).all()


def test_each_condition_catches_what_the_weaker_ones_miss():
    def violated(tables):
        found = additivity_tests(rated_tables(tables), TABLE_FACTORS)["violations"]
        return set(found[found > 0].index.get_level_values("condition"))

    # Every row and column rises. Yet 3 > 2 and 8 > 7 should make 4 > 6.
    assert violated([[[1, 3, 4], [2, 5, 8], [6, 7, 9]]]) == set(CONDITIONS[1:3])
    assert violated([[[1, 3, 6], [2, 5, 8], [4, 7, 9]]]) == set()
    plain, wider, swapped = (
        np.add.outer(1.01 * np.arange(6), effects)
        for effects in ([0, 1.5, 5], [0, 3.5, 5], [0, 5, 1.5])
    )
    assert violated([plain, wider]) == {"triple cancellation across subjects"}
    assert violated([plain, swapped]) == set(CONDITIONS[3:])


def test_three_factors_are_each_tested_against_the_other_two():
    a, b, c = np.ix_([0, 1.1, 2.7], [0, 0.6], [0, 1.9])
    assert not additivity_tests(rated_tables([a + b + c]), list("ABC"))["violations"].any()
    found = additivity_tests(rated_tables([a + b * (1 - c) + c]), list("ABC")).loc["independence"]
    assert found["violations"].to_dict() == {"A": 0, "B": 9, "C": 0}
    assert found.loc["B", "rate"] == 9 / 15


@pytest.mark.parametrize("analysis", [additivity_tests, order_connectedness])
def test_the_form_labels_and_order_of_the_data_change_nothing(analysis):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(2, 3, 4)) + np.array([0, 0, 9])[:, None]
    table = long_table(y).sample(frac=1, random_state=0)
    table = table.assign(A=table["A"].map(dict(enumerate("zxy"))), item=range(len(table)))
    table["item"] = table["A"] + table["B"].astype(str)
    items = table.drop_duplicates("item").set_index("item")[TABLE_FACTORS]
    pairs = table.merge(table, on="subject").query("item_x != item_y")
    pairs["count"] = np.where(pairs["rating_x"] > pairs["rating_y"], 1.5, 0)
    if analysis is additivity_tests:  # The majority decides.
        pairs["count"] += 1
    forms = [
        bp.Rankings(table[["subject", "item", "rating"]], rank="rating", best="high", items=items),
        bp.Pairs(pairs, winner="item_x", loser="item_y", items=items),
    ]
    expected = analysis(rated_tables(y), TABLE_FACTORS, by="subject").drop(
        columns="groups", errors="ignore"
    )
    for data in forms:
        found = analysis(data, TABLE_FACTORS, by="subject")
        pd.testing.assert_frame_equal(found[expected.columns], expected)


def groups_of(tables, factor="A", **options):
    return order_connectedness(rated_tables(tables), TABLE_FACTORS, **options).loc[factor, "groups"]


def test_the_unconnected_example_splits_after_its_first_row():
    found = order_connectedness(rated_tables([[[9, 8, 7], [6, 5, 3], [4, 2, 1]]]), TABLE_FACTORS)
    assert found.loc["A"].tolist() == [False, 2, (("0",), ("1", "2"))]
    assert found.loc["B"].tolist() == [True, 1, (("0", "1", "2"),)]


def test_another_subject_can_connect_levels_but_not_by_a_reversed_order():
    apart = np.array([[5, 6], [3, 4], [1, 2]])
    assert len(groups_of([apart, -apart])) == 3
    # The second joins the outer rows, between which the first has the middle one.
    outer = [[3, 5], [1, 2], [4, 6]]
    assert groups_of([outer]) == (("0", "2"), ("1",))
    assert len(groups_of([apart, outer])) == len(groups_of([outer, apart])) == 1
    each = order_connectedness(rated_tables([apart, outer]), TABLE_FACTORS, by="subject")
    assert each.xs("A", level="factor")["n_groups"].tolist() == [3, 2]


def test_replications_and_strong_ties_connect_but_weak_ties_do_not():
    touching = [[[3, 4], [1, 3]]]
    assert len(groups_of(touching)) == 2
    assert len(groups_of(touching, ties="strong")) == 1
    table = long_table(touching)
    once_more = pd.concat([table.assign(count=5), table[:1].assign(rating=2, count=1)])
    assert order_connectedness(bp.Ratings(once_more, item=TABLE_FACTORS), TABLE_FACTORS).loc[
        "A", "connected"
    ]


def test_items_that_were_not_picked_are_not_tied():
    table = long_table([[[1, 0], [0, 0]]]).rename(columns={"rating": "chosen"})
    found = order_connectedness(bp.Choices(table, item=TABLE_FACTORS), TABLE_FACTORS, ties="strong")
    assert not found["connected"].any()


def test_data_that_cannot_be_tested_are_refused():
    data = bp.datasets.weighted_additive_small()
    with pytest.raises(bp.DataError, match="at least two factors"):
        additivity_tests(data, ["A"])
    with pytest.raises(bp.DataError, match="'colour'"):
        additivity_tests(data, ["A", "colour"])
    with pytest.raises(ValueError, match="ties must be"):
        order_connectedness(data, TABLE_FACTORS, ties="exact")
    with pytest.raises(bp.DataError, match="no set of comparisons"):
        additivity_tests(rated_tables([[[1, np.nan], [np.nan, 2]]]), TABLE_FACTORS)
    alike = bp.Similarities(pd.DataFrame({"a": [1, 1], "b": [2, 3], "rank": [1, 2]}))
    with pytest.raises(bp.DataError, match="pairs of items"):
        order_connectedness(alike, TABLE_FACTORS)


def ratings(second_shape):
    """Even subjects are in group x, and odd ones in y, whose weights are also larger."""
    rng = np.random.default_rng(0)
    is_y = np.arange(8) % 2
    size = np.array([[-1, 0, 1], second_shape])[is_y][:, np.arange(9) % 3]
    weights = rng.uniform(0.6, 1, (2, 8, 1)) * (1 + 0.5 * is_y[:, None])
    return support.simulated_ratings(weights[0] * size + weights[1] * (np.arange(9) // 3 - 1), rng)


def read(table, subjects=None, **options):
    subjects = subject_table(8) if subjects is None else subjects
    return bp.Ratings(table, items=item_table(), subjects=subjects, **options)


def compared(data, model=MODEL, **options):
    return compare_groups(model, data, "group", **{"seed": 0, "starts": 1} | options)


def test_groups_that_differ_only_in_weights_share_one_model():
    table, _ = compared(read(ratings([-1, 0, 1])))
    assert table.index[0] == "joint"
    # Each further group has the shapes of two factors of three levels, and three thresholds.
    assert table.loc["separate", "df"] == 1 + 1 + 3
    assert chi2.sf(*table.loc["separate", ["chi_square", "df"]]) > 0.05


def test_groups_with_other_effects_are_told_apart_as_by_fitting_each():
    rows = ratings([-1, 1, 0])
    table, fits = compared(read(rows), penalty=3)
    joint = ml(MODEL, read(rows), starts=2)
    each = [ml(MODEL, read(rows[rows["subject"] % 2 == n]), starts=2) for n in (0, 1)]
    gain = joint.deviance - sum(fit.deviance for fit in each)
    found = table.loc["separate"]
    assert table.index[0] == "separate" and list(fits) == ["joint", "group=x", "group=y"]
    assert found["aic"] == pytest.approx(sum(fit.aic + fit.n_params for fit in each))
    assert found["chi_square"] == pytest.approx(gain, abs=1e-3)
    assert np.isnan(found["p_value"])
    assert found["caveat"] == "parameters grow with the subjects"
    np.testing.assert_allclose(fits["group=y"].effects, each[1].effects, atol=1e-3)

    renamed = subject_table(8).replace({"group": {"x": "z"}})
    again = compared(read(rows.sample(frac=1, random_state=0), renamed), penalty=3)[0]
    pd.testing.assert_frame_equal(again, table, atol=1e-3)
    assert "p_value" not in compared(read(rows), method="map")[0]


def test_trouble_in_a_group_names_it():
    rows = ratings([-1, 0, 1])
    with pytest.raises(bp.DataError, match=r"In the group group=y: .*'tone' has only one level"):
        compared(read(rows[(rows["subject"] % 2 == 0) | (rows["item"] < 3)]))
    by_size_alone = rows["rating"].where(rows["subject"] % 2 == 0, 1 + rows["item"] % 3)
    with pytest.warns(bp.FitWarning, match="In the group group=y: .*no single finite"):
        table, _ = compared(read(rows.assign(rating=by_size_alone)), bp.Additive("size", "none"))
    assert not table.loc["separate", "converged"]


def test_groups_that_cannot_be_compared_are_refused():
    rows = ratings([-1, 0, 1])
    with pytest.raises(bp.DataError, match="no groups"):
        compared(read(rows, subject_table(8).assign(group="x")))
    with pytest.raises(bp.DataError, match="'group' is missing for '7'"):
        compared(read(rows, subject_table(8).assign(group=[*"xyxyxyx", None])))
    with pytest.raises(bp.DataError, match="Survey weights"), support.any_warnings():
        weighted = read(rows.assign(w=1 + rows["subject"]), weight="w")
        compared(weighted, bp.Additive("size", "none"))


def likeness(power, weights=((1, 1),)):
    """Subjects by items by items."""
    points = np.column_stack([item_table()[name].map(PLACES[name]) for name in FACTORS])
    return -(support.distances(points, weights, power) ** power)


def expected_tetrads(score, items=None):
    """Both outcomes of every two pairs, weighted by their probability, so ML finds the truth."""
    a, b, c, d = np.array([(*p, *q) for p, q in combinations(combinations(range(9), 2), 2)]).T
    shown = pd.DataFrame({"a": a, "b": b, "c": c, "d": d})
    table = pd.concat(
        shown.assign(
            subject=n, outcome=outcome, count=expit(sign * (likeness[a, b] - likeness[c, d]))
        )
        for n, likeness in enumerate(score)
        for outcome, sign in (("first", 1), ("second", -1))
    )
    return bp.Similarities.from_tetrads(
        table.reset_index(drop=True), items=item_table() if items is None else items
    )


def test_free_intervals_are_the_lengths_to_the_power():
    fit = ml(bp.Additive(FACTORS, "none", intervals=True), expected_tetrads(likeness(2)))
    delta = -fit.effects * fit.weights.iloc[0].reindex(fit.effects.index, level="factor")
    assert delta["size"].to_dict() == pytest.approx(
        {"L to M": 0.9**2, "L to S": 1.4**2, "M to S": 0.5**2}, abs=1e-4
    )
    assert fit.importance["size"].iloc[0] == pytest.approx(1.4**2 / (1.4**2 + 1.2**2), abs=1e-4)


def test_varying_the_power_finds_the_true_one():
    weights = np.array([[1, 2], [1.5, 0.5]])
    data = expected_tetrads(likeness(2, weights))
    fits = {power: ml(bp.Additive(FACTORS, power=power), data, starts=2) for power in (1, 2, 3)}
    for power, fit in fits.items():
        length = (-fit.effects) ** (1 / power)
        assert length["size", "L to S"] == pytest.approx(length["size"].drop("L to S").sum())
        assert length["tone", "b to c"] == pytest.approx(length["tone"].drop("b to c").sum())
    np.testing.assert_allclose(fits[2].weights / fits[2].weights.iloc[0], weights / [1, 2], 1e-3)
    free = ml(bp.Additive(FACTORS, intervals=True), data, starts=1)
    assert fits[2].loglik == pytest.approx(free.loglik, abs=1e-4)
    assert fits[2].loglik > max(fits[1].loglik, fits[3].loglik) + 0.5

    matches = ml(bp.Additive(FACTORS), data, starts=1)
    table = bp.compare({"matches": matches, "two": fits[2], "free": free})
    assert table.loc["free", ["against", "df"]].tolist() == ["two", 2]
    assert table["against"].count() == 1
    assert bp.compare({"matches": matches, "free": free}).loc["free", "df"] == 4
    again = ml(fits[3].model, data, init=fits[3])
    assert again.loglik == pytest.approx(fits[3].loglik)


def test_labels_and_row_order_change_nothing_and_the_fit_can_be_saved(tmp_path):
    table = support.simulated_similarities(likeness(1.5), np.random.default_rng(0), 4, 80)
    renamed = item_table().replace({"size": {"S": "x", "M": "z", "L": "y"}})
    model = bp.Additive(FACTORS, "none", power=1.5)
    original, other = (
        bp.optimize(model, bp.Similarities(rows, items=items), seed=0, starts=3)
        for rows, items in ((table, item_table()), (table.sample(frac=1, random_state=0), renamed))
    )
    assert original.loglik == pytest.approx(other.loglik, abs=1e-4)
    assert original.effects["size", "M to S"] == pytest.approx(
        other.effects["size", "x to z"], abs=1e-4
    )
    original.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").model == model
    pd.testing.assert_frame_equal(bp.load(tmp_path / "fit.nc").predict(), original.predict())


def test_an_interval_that_was_never_shown_needs_a_power():
    table = support.simulated_similarities(likeness(2), np.random.default_rng(0), 4, 80)
    shown = table[abs(table["a"] % 3 - table["b"] % 3) < 2].groupby("task")
    data = bp.Similarities(shown.filter(lambda task: len(task) > 1), items=item_table())
    everything = bp.Similarities(table, items=item_table())
    with pytest.raises(bp.DataError, match=r"never paired '[SL]', '[SL]' of 'size'"):
        ml(bp.Additive(FACTORS, "none", intervals=True), data).predict(everything)
    on_a_line = ml(bp.Additive(FACTORS, "none", power=2), data, starts=1)
    assert on_a_line.predict(everything, level=None)["p_best"].sum() == pytest.approx(80)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: bp.Additive(FACTORS, power=0.5), "at least 1"),
        (lambda: bp.Additive(FACTORS, intervals="yes"), "True or False"),
        (lambda: bp.Additive(FACTORS, "effects", power=2), "shared effects"),
        (lambda: bp.AdditiveDifference(FACTORS, intervals=True), "are for Additive"),
        (
            lambda: ml(bp.Additive(["A", "B"], power=2), bp.datasets.weighted_additive_small()),
            "single items",
        ),
    ],
)
def test_options_that_do_not_apply_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"power": 1}, {"power": 2}, {"intervals": True}], ids=repr)
def test_the_posterior_recovers_the_intervals(options):
    rng = np.random.default_rng(0)
    power = options.get("power", 2)
    score = likeness(power, rng.normal(1.5, 0.4, (10, 2)))
    data = bp.Similarities(support.simulated_similarities(score, rng, 6, 20), items=item_table())
    found = bp.sample(bp.Additive(FACTORS, **options), data, seed=0).coefficients.iloc[:3]
    delta = np.array([0.9, 1.4, 0.5]) ** power
    assert (abs(found["estimate"] + delta / np.sqrt(np.mean(delta**2))) < 3 * found["sd"]).all()


def similarities(size, n_tasks):
    likeness = -support.distances(LEVELS * 1.0, WEIGHTS, power=1)
    table = support.simulated_similarities(likeness, np.random.default_rng(0), size, n_tasks)
    apart = abs(LEVELS[table["a"]] - LEVELS[table["b"]])
    return table.assign(size_differs=apart[:, 0] > 0, tone_differs=apart[:, 1] > 0)


def waddals(table, *arguments, items=None, **options):
    columns = table[["subject", "task", "a", "b", "rank"]]
    data = bp.Similarities(columns, items=item_table() if items is None else items)
    return bp.waddals(data, FACTORS, *arguments, **options)


@pytest.mark.parametrize("size, n_tasks", [(36, 1), (8, 6)])
def test_interval_ranks_of_pairs_are_a_regression_within_rankings(size, n_tasks):
    table = similarities(size, n_tasks).query("subject == 0")
    found = waddals(table, "none", measurement="interval")
    full, empty = (
        sm.OLS.from_formula(f"rank ~ C(task){terms}", table).fit()
        for terms in (" + size_differs + tone_differs", "")
    )
    assert found.stress**2 == pytest.approx(full.ssr / empty.ssr)
    assert found.effects["size"].to_dict() == pytest.approx({"same": 1, "different": -1})
    ratio = full.params["size_differs[T.True]"] / full.params["tone_differs[T.True]"]
    assert found.weights["size"].iloc[0] / found.weights["tone"].iloc[0] == pytest.approx(ratio)


def test_each_ranking_has_its_own_monotone_regression_and_the_weights_are_recovered():
    found = waddals(similarities(8, 30), intervals=True)
    for _, rows in found.scaled.sort_values("observed").groupby("subject"):
        peer = rows.groupby("task")["fitted"].transform(lambda y: isotonic_regression(y).x)
        np.testing.assert_allclose(rows["scaled"], peer / np.sqrt(np.mean(peer**2)), atol=1e-9)
    ratios = found.weights["size"] / found.weights["tone"]
    np.testing.assert_allclose(ratios, WEIGHTS[:, 0] / WEIGHTS[:, 1], rtol=0.25)
    np.testing.assert_allclose(found.effects["size"], np.array([-1, -2, -1]) / 2**0.5, atol=0.1)


def test_labels_and_row_order_change_nothing():
    table = similarities(8, 6)
    new = np.random.default_rng(0).permutation(9)
    moved = table.assign(a=new[table["b"]], b=new[table["a"]], task=-table["task"])
    items = item_table().set_axis(pd.Index(new, name="item"))
    original = waddals(table)
    relabelled = waddals(moved.sample(frac=1, random_state=0), items=items)
    pd.testing.assert_frame_equal(original.weights, relabelled.weights)


def test_every_start_reaches_the_stress_of_the_worked_example():
    found, again = (
        bp.waddals(weighted_additive_small(), ["A", "B"], starts=5, seed=1) for _ in range(2)
    )
    np.testing.assert_allclose(found.stress_by_start, 0.208, atol=2e-3)
    assert (found.starts, found.starts_at_best, found.seed) == (5, 5, 1)
    assert found.stress_by_start.nunique() == 5
    pd.testing.assert_series_equal(found.stress_by_start, again.stress_by_start, check_exact=True)


def test_more_starts_leave_a_stationary_point_that_the_first_cannot():
    """Two subjects' effects cancel in the mean, so the paper's start has the third's shape."""
    shapes = np.array([[-1, 0, 1], [1, 0, -1], [1, -2, 1]])
    subject, item = np.indices((3, 9)).reshape(2, -1)
    rating = shapes[subject, item % 3]
    table = pd.DataFrame({"subject": subject, "item": item, "rating": rating})
    data = bp.Ratings(table, items=item_table())
    found = bp.waddals(data, ["size"], measurement="interval", starts=4, seed=0, tolerance=1e-9)
    np.testing.assert_allclose(found.stress_by_start**2, [2 / 3, 1 / 3, 1 / 3, 1 / 3], atol=1e-6)
    assert (found.stress**2, found.starts_at_best) == (pytest.approx(1 / 3), 3)
    np.testing.assert_allclose(found.stress_by_subject, [0, 0, 1], atol=1e-3)


def test_what_cannot_be_scaled_is_refused(analgesics):
    with pytest.raises(bp.DataError, match="cannot be nominal"):
        waddals(similarities(8, 2), measurement="nominal")
    with pytest.raises(ValueError, match="starts must be"):
        waddals(similarities(8, 2), starts=0)
    with pytest.raises(TypeError, match="not Pairs"):
        bp.waddals(analgesics, ["price"])

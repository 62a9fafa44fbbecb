"""Conjoint designs, judged by an information matrix that is worked out here."""

import time

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.linalg import helmert
from scipy.special import softmax
from support import ml

import bayespref as bp

LEVELS = {"brand": ["Zed", "Abe", "Mo", "Di"], "size": list("SML"), "price": [10, 20, 30, 40]}
WORTHS = {"brand": [1, 0.5, -0.5, -1], "size": [-0.7, 0, 0.7], "price": [1.5, 0.5, -0.5, -1.5]}


def made(levels=LEVELS, **options):
    return bp.design_choices(levels, **{"tasks": 8, "versions": 12, "seed": 0} | options)


def numbers(table):
    return {name: table[name].map(levels.index).to_numpy(int) for name, levels in LEVELS.items()}


def mean_information(table, worths=None, crossed=(), none=None):
    """The geometric mean of the eigenvalues, per task."""
    x = {name: helmert(len(LEVELS[name])).T[level] for name, level in numbers(table).items()}
    x |= {
        pair: np.einsum("ra,rb->rab", *map(x.get, pair)).reshape(len(table), -1) for pair in crossed
    }
    x = np.hstack(list(x.values())).reshape(len(table) // 3, 3, -1)
    score = (
        sum(np.array(worths[name])[level] for name, level in numbers(table).items())
        if worths
        else np.zeros(len(table))
    )
    score = score.reshape(-1, 3)
    if none is not None:
        x = np.pad(x, [(0, 0), (0, 1), (0, 1)])
        score = np.c_[score, np.full(len(score), none)]
        x[:, -1, -1] = 1
    p = softmax(score, axis=1)[..., None]
    z = x - (p * x).sum(1, keepdims=True)
    return np.exp(np.linalg.slogdet(((z * p).mT @ z).mean(0))[1] / x.shape[2])


def test_near_the_bound_and_balanced_in_every_version():
    design = made()
    bound = np.prod([(2 / 3 / 3) ** 6, (2 / 3 / 2) ** 2]) ** (1 / 8)
    found = mean_information(design.table)
    facts = design.summary()
    assert found > 0.99 * bound
    assert facts["D-efficiency"] == pytest.approx(found / bound, abs=1e-3)
    assert facts["D-error"] == pytest.approx(1 / (8 * found), rel=1e-3)
    for name, levels in LEVELS.items():
        assert (pd.crosstab(design.table["version"], design.table[name]) == 24 / len(levels)).all(
            axis=None
        )
    assert_frame_equal(made().table, design.table)
    assert not made(seed=1).table.equals(design.table)


def test_the_design_suits_the_model_that_it_was_made_for():
    plain = made().table
    crossed = [("brand", "price")]
    with_none = {"worths": WORTHS, "none": 2}
    suited = made(worths=WORTHS | {"none": 2}, none=True)
    assert mean_information(suited.table, **with_none) > 1.05 * mean_information(plain, **with_none)
    assert suited.summary()["D-error at the worths"] == pytest.approx(
        1 / (8 * mean_information(suited.table, **with_none)), rel=1e-3
    )
    assert mean_information(made(worths=WORTHS).table, WORTHS) > 1.25 * mean_information(
        plain, WORTHS
    )
    found = made(interactions=["brand:price"]).table
    assert mean_information(found, crossed=crossed) > 1.02 * mean_information(
        plain, crossed=crossed
    )


@pytest.mark.parametrize("linear", [[], ["price"]])
@pytest.mark.slow
def test_a_pilot_gives_the_worths(linear):
    worths = WORTHS | {"none": 1} | ({"price": -0.1, "none": -1.5} if linear else {})
    blind = made(none=True, linear=linear)
    pilot = ml(bp.Scale(list(LEVELS)), blind.simulate(worths, subjects=300, seed=0))
    errors = [
        design.summary(worths)["D-error at the worths"]
        for design in (blind, made(worths=pilot, none=True, linear=linear))
    ]
    assert errors[1] < 0.95 * errors[0]
    truth = blind.power(pilot, subjects=100)["truth"]
    assert truth.to_numpy() == pytest.approx(pilot.coefficients["estimate"], abs=1e-6)


@pytest.mark.slow
def test_prohibitions_are_kept_and_their_harm_is_named():
    prohibit = [
        {"brand": ["Zed", "Abe"], "price": [10, 20]},
        {"brand": "Di", "size": "L", "price": 40},
    ]
    design = made(prohibit=prohibit, interactions=["brand:price"])
    table = design.table
    assert table.query("brand in ('Zed', 'Abe') and price <= 20").empty
    assert table.query("brand == 'Di' and size == 'L' and price == 40").empty
    assert not table.duplicated(["version", "task", *LEVELS]).any()
    assert design.summary()["part-worths to estimate"] == 8 + 5
    harm = made(prohibit=prohibit[:1]).summary()["partly confounded"]
    assert "brand" in harm and "price" in harm and "size" not in harm
    mild = made(prohibit=[{"brand": "Zed", "price": 10}]).table
    assert (pd.crosstab(mild["version"], mild["brand"]) == 6).all(axis=None)
    assert design.counts.at["brand=Zed", "price=10"] == 0


def test_overlap_and_dominance():
    def shares(table):
        by_task = table.groupby(["version", "task"])
        worth = np.stack(
            [np.array(WORTHS[name])[level] for name, level in numbers(table).items()], 1
        )
        worth = worth.reshape(-1, 3, 1, 3)
        dominates = (worth >= worth.swapaxes(1, 2)).all((2, 3)).any(1)
        return (by_task["brand"].nunique() < 3).mean(), dominates.mean()

    assert shares(made().table)[0] == 0 and shares(made().table)[1] > 0.03
    assert shares(made(overlap=0.4).table)[0] == pytest.approx(0.4, abs=0.06)
    orders = {"brand": LEVELS["brand"][::-1], "size": list("SML"), "price": "decreasing"}
    assert shares(made(avoid_dominance=orders).table)[1] == 0
    assert shares(made(avoid_dominance=True, worths=WORTHS).table)[1] == 0
    with pytest.raises(bp.DataError, match="'size' are no amounts"):
        made(avoid_dominance=orders | {"size": "increasing"})


@pytest.mark.slow
def test_a_space_too_large_to_list_and_one_just_large_enough():
    design = made({f"f{n}": list("abc") for n in range(30)}, tasks=12, versions=12)
    assert design.summary()["D-efficiency"] > 0.9
    table = made({"a": [0, 1], "b": [0, 1]}, alternatives=4).table
    assert not table.duplicated(["version", "task", "a", "b"]).any()


APART = [{"brand": ["Zed", "Abe"], "price": [10, 20]}, {"brand": ["Mo", "Di"], "price": [30, 40]}]


@pytest.mark.parametrize(
    "options, words",
    [
        ({"prohibit": APART}, "prohibitions confound 'brand', 'price':"),
        ({"prohibit": [{"brand": "Mo", "size": list("SML")}]}, "no product whose 'brand' is 'Mo'"),
        ({"prohibit": [{"brand": "Moe"}]}, "names 'Moe', but the levels"),
        ({"tasks": 2, "versions": 1}, "8 part-worths to estimate, .* at most 4"),
        ({"levels": {"a": [0, 1]}}, "Only 2 different products"),
        ({"levels": {"a": [0, 1], "b": ["x", "X"]}}, "all different"),
        ({"worths": {"brand": [1, 2]}}, "must be 4 numbers"),
        ({"worths": {"brnd": [1, 2]}}, "Did you mean 'brand'"),
        ({"worths": {"brand:size": np.ones((4, 3))}}, "not among the interactions"),
        ({"avoid_dominance": True}, "must know which levels are better"),
        (
            {"levels": {"a": [1, 2, 3]}, "avoid_dominance": True, "worths": {"a": [1, 2, 3]}},
            "one product dominates",
        ),
        ({"levels": {"a": ["1.1", "1.10", "2"]}}, "all different"),
        ({"linear": ["brand"]}, "its levels are no numbers"),
    ],
)
def test_an_impossible_request_is_refused_at_once(options, words):
    start = time.process_time()
    with pytest.raises(ValueError, match=words):
        made(**{"versions": 5000} | options)
    assert time.process_time() - start < 5


def test_one_s_own_design(tmp_path):
    design = made({"brand": ["=1+1", "-5%", "007"], "price": [1.5, -2, 3]})
    path = design.export(tmp_path / "d.csv")
    assert "'=1+1" in path.read_text()
    loaded = bp.Design(path)
    assert loaded.summary().to_dict() == design.summary().to_dict()
    assert set(loaded.levels["brand"]) == {"=1+1", "-5%", "007"}
    design.export(path)
    with pytest.raises(FileExistsError, match="in the field"):
        made().export(path)
    table = made().table
    tied = bp.Design(table.assign(colour=table["size"]))
    assert tied.summary()["cannot be estimated"] == "'size', 'colour'"
    with pytest.raises(bp.DataError, match="cannot estimate 'size', 'colour'"):
        tied.power({}, subjects=100)


def test_dominance_goes_by_amounts_and_ignores_other_features():
    levels = {"brand": list("abc"), "gb": [64, 128, 256], "price": ["$30", "$20", "$10"]}
    table = made(levels, avoid_dominance={"price": "decreasing", "gb": "increasing"}).table
    worth = np.c_[table["gb"], -table["price"].str[1:].astype(int)].reshape(-1, 3, 1, 2)
    lead = worth - worth.swapaxes(1, 2)
    assert (((lead >= 0).all(3) & (lead > 0).any(3)).sum(2) < 2).all()


def test_worths_keep_their_meaning():
    slopes = made({"price": [799, 899, 999], "a": [0, 1]}, linear=["price"], none=True)
    assert slopes.power({"price": -0.005}, subjects=99).at[
        (99, "(none)"), "truth"
    ] == pytest.approx(0)
    as_text = bp.Design(made().table.astype({"size": str}))
    with pytest.warns(bp.FitWarning, match="size: 'L', 'M', 'S'"):
        as_text.summary(WORTHS)
    assert (
        as_text.power({"size": {"S": 1, "M": 0, "L": -1}}, subjects=50).at[(50, "size=S"), "truth"]
        == 1
    )
    crossed = {"brand:price": np.outer([1, 0, 0, -1], [0.6, 0, 0, -0.6])}
    data = made(interactions=list(crossed)).simulate(WORTHS | crossed, subjects=200, seed=0)
    pilot = ml(bp.Scale([*LEVELS, *crossed]), data)
    truth = made().power(pilot, subjects=100)["truth"]
    assert truth.to_numpy() == pytest.approx(pilot.coefficients["estimate"][:11], abs=1e-6)
    with pytest.warns(bp.FitWarning, match="never shows some levels of '0' together"):
        market = pd.DataFrame({"brand": ["Zed", "Mo"], "size": "S", "price": 10})
        design = made(prohibit=[{"brand": "Zed", "price": 10}])
        found = design.power(WORTHS, subjects=99, market=market).loc[99]
    assert list(found.index[found["margin"].isna()]) == ["share of 0", "share of 1"]
    with pytest.warns(bp.FitWarning, match="With 3 subjects, there are too few answers"):
        assert list(made().power(WORTHS, subjects=[3, 99]).index.unique("subjects")) == [99]


def test_a_number_s_efficiency_is_against_showing_only_its_ends():
    table = made({"brand": list("ab"), "price": [1, 2, 4, 5]}, alternatives=2).table
    table["brand"] = np.resize(list("abba"), len(table))
    ends, middle = (
        table.assign(price=np.resize(prices, len(table))) for prices in ([1, 5], [2, 4])
    )
    middle.loc[:1, "price"] = [1, 5]
    wide, narrow = (bp.Design(shown, linear=["price"]).summary() for shown in (ends, middle))
    assert wide["D-efficiency"] == 1
    assert narrow["D-efficiency"] == pytest.approx(np.sqrt((1 + 95 / 4) / 96), abs=0.002)


def test_an_interaction_s_worths_go_by_their_labels():
    design = made({"brand": list("ab"), "price": [10, 20]}, interactions=["brand:price"])
    table = pd.DataFrame({10: [-0.5, 0.5], 20: [0.5, -0.5]}, ["b", "a"])
    for given in (table, table.to_dict("index")):
        truth = design.power({"brand:price": given}, subjects=100).loc[100, "truth"]
        assert truth["brand=a:price=10"] == 0.5


@pytest.mark.parametrize(
    "levels", [{"brand": list("abcde")}, {"nuts": ["None", "Some"], "sauce": ["None", "Red"]}]
)
def test_a_design_s_own_table_reads_back_as_the_same_kind(levels):
    design = made(levels, alternatives=2 + (len(levels) == 1))
    assert bp.Design(design.table).summary().to_dict() == design.summary().to_dict()
    with pytest.raises(bp.DataError, match='pass alternative="Concept"'):
        bp.Design(design.table.rename(columns={"alternative": "Concept"}))


def test_levels_with_a_thousands_mark_read_back(tmp_path):
    levels = {"brand": list("ab"), "miles": ["1,000", "5,000"]}
    path = made(levels, tasks=2, versions=1).export(tmp_path / "d.csv")
    answers = pd.DataFrame({"a": [1], "b": [2]})
    data = bp.Choices.from_design(
        path, answers, item=list(levels), chosen=["a", "b"], categorical=["miles"]
    )
    assert set(data.item_table.select("miles", data.items)) == set(levels["miles"])

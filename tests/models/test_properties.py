"""What must never change a fit, on simulated data, and what readers do with any bytes."""

import io
from contextlib import suppress
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import support
from hypothesis import given, settings
from hypothesis import strategies as st
from support import any_warnings

import bayespref as bp

_rng = np.random.default_rng(0)
_POINTS = _rng.normal(size=(6, 1))
_SCORE = _rng.normal(1, 0.3, size=(4, 1)) * _POINTS.T
_FACTORS = support.item_table(6)
TABLES = {
    bp.Pairs: support.simulated_pairs(_SCORE, _rng, repeats=3, tie_width=0.3),
    bp.Rankings: support.simulated_rankings(_SCORE, _rng),
    bp.Choices: support.simulated_choices(_SCORE, _rng, with_worst=True),
    bp.Ratings: support.simulated_ratings(_SCORE, _rng),
    bp.Similarities: support.simulated_similarities(
        np.tile(-2 * support.distances(_POINTS), (4, 1, 1)), _rng
    ),
}
CASES = {
    "scale of pairs": (bp.Scale(), bp.Pairs),
    "scale of rankings": (bp.Scale(), bp.Rankings),
    "scale of choices": (bp.Scale(item_features=["price", "size"]), bp.Choices),
    "scale of ratings": (bp.Scale(individual=True), bp.Ratings),
    "vector": (bp.Vector(dims=1), bp.Pairs),
    "ideal point": (bp.IdealPoint(dims=1), bp.Rankings),
    "additive": (bp.Additive(["size", "tone"], "none"), bp.Ratings),
    "additive difference": (bp.AdditiveDifference(["size", "tone"], "none"), bp.Pairs),
    "order statistics": (bp.OrderStatistics(), bp.Rankings),
    "distance": (bp.Distance(dims=1), bp.Similarities),
}
every_case = pytest.mark.parametrize("case", CASES)
generators = st.integers(0, 2**32).map(np.random.default_rng)
few = settings(max_examples=4)


def table_of(case):
    return TABLES[CASES[case][1]]


def fitted(case, table, items=_FACTORS):
    model, reader = CASES[case]
    return bp.optimize(model, reader(table, items=items), starts=1, seed=0)


@cache
def reference(case):
    return fitted(case, table_of(case))


def invariants(fit, subjects, items):
    """Scores in the order of these labels, or what stands for them in a model of pairs."""
    if isinstance(fit.model, bp.AdditiveDifference):
        return fit.effects.to_numpy()
    if isinstance(fit.model, bp.Distance):
        return support.distances(fit.items.loc[items, ["dim1"]].to_numpy())
    return fit.scores.loc[subjects, items].to_numpy()


def assert_same_fit(case, fit, subjects=range(4), items=range(6)):
    assert fit.loglik == pytest.approx(reference(case).loglik, abs=1e-3)
    expected = invariants(reference(case), range(4), range(6))
    np.testing.assert_allclose(invariants(fit, subjects, items), expected, atol=1e-3)


@every_case
@few
@given(rng=generators)
def test_row_order(case, rng):
    table, items = (frame.sample(frac=1, random_state=rng) for frame in (table_of(case), _FACTORS))
    assert_same_fit(case, fitted(case, table, items))


def labels(n):
    names = st.text("abé茶07=$<", min_size=1, max_size=4) | st.sampled_from(["NA", "None", "tie"])
    return st.lists(names, min_size=n, max_size=n, unique=True)


@every_case
@few
@given(subjects=labels(4), items=labels(6))
def test_relabelling(case, subjects, items):
    table = table_of(case).copy()
    for column in table.columns.intersection(["subject", "item", "first", "second", "a", "b"]):
        table[column] = np.array(subjects if column == "subject" else items)[table[column]]
    assert_same_fit(case, fitted(case, table, _FACTORS.set_axis(items)), subjects, items)


@pytest.mark.parametrize(
    "case", [case for case in CASES if CASES[case][1] in (bp.Pairs, bp.Similarities)]
)
@few
@given(rng=generators)
def test_swapping_sides(case, rng):
    table = table_of(case)
    other = {"first": "second", "second": "first", "a": "b", "b": "a"}
    swapped = table.rename(columns=other).replace({"outcome": other})[table.columns]
    is_swapped = rng.random(len(table)) < 0.5
    assert_same_fit(case, fitted(case, pd.concat([table[~is_swapped], swapped[is_swapped]])))


@every_case
@few
@given(rng=generators)
def test_splitting_a_count(case, rng):
    table = table_of(case)
    task = np.asarray(table.get("task", table.index))
    share = rng.uniform(0.1, 0.9, task.max() + 1)[task]
    parts = table.assign(count=share, task=task), table.assign(count=1 - share, task=-1 - task)
    assert_same_fit(case, fitted(case, pd.concat(parts)))


def _features(path):
    data = bp.Pairs(support.pairs_table(("a", "b", "first")), items=path)
    for name in ("price", "kind"):
        data.item_table.select(name, data.items)
    return data


_PAIRS = "subject,first,second,outcome,count\n1,a,é,first,2.5\n2,é,c,tie,1\n2,c,a,second,3\n"
_ALIKE = bp.Similarities
READERS = {
    "pairs": (bp.Pairs, _PAIRS),
    "matrix": (bp.Pairs.from_matrix, ",a,b\na,0,3\nb,1.5,\n"),
    "rankings": (bp.Rankings, "subject;item;rank\n1;a;1\n1;b;2,5\n1;c;\n"),
    "wide": (bp.Rankings.from_wide, "subject,a,b,c\n1,1,2,3\n2,2,1,\n"),
    "orderings": (partial(bp.Rankings.from_orderings, unlisted="worse"), "p1,p2\na,b\nc,\n"),
    "preflib": (
        partial(bp.Rankings.from_preflib, unlisted="worse"),
        "# ALTERNATIVE NAME 1: a\n# ALTERNATIVE NAME 2: b\n2: 1,2\n1: {1,2}\n",
    ),
    "choices": (partial(bp.Choices, item=["x", "y"]), "x,y,chosen,worst\na,1,1,0\nb,2,0,1\n"),
    "ratings": (bp.Ratings, "item\trating\na\t1\nb\t2\n"),
    "frequencies": (
        partial(bp.Ratings.from_frequencies, levels=["lo", "hi"]),
        "item,lo,hi\na,1,2\nb,3,0\n",
    ),
    "similarities": (_ALIKE, "a,b,rank\np,q,1\np,r,2\n"),
    "conditional": (
        partial(_ALIKE.from_conditional_ranks, wide=True),
        "standard,p,q,r\np,,1,2\nq,2,,1\n",
    ),
    "picks": (_ALIKE.from_picks, "standard,item,chosen\np,q,1\np,r,0\n"),
    "triads": (_ALIKE.from_triads, "standard,first,second,outcome\np,q,r,q\n"),
    "tetrads": (_ALIKE.from_tetrads, "a,b,c,d,outcome\np,q,r,s,1\n"),
    "combinations": (
        _ALIKE.from_triadic_combinations,
        "a,b,c,most_1,most_2,least_1,least_2\np,q,r,p,q,q,r\n",
    ),
    "odd one out": (_ALIKE.from_odd_one_out, "a,b,c,odd\np,q,r,q\n"),
    "features": (_features, "item,price,kind\na,1.5,hot\nb,2,cold\n"),
}
_STARTS = [b"", b"\xff\xfe", b"\xef\xbb\xbf", b"sep=", b"PK\x03\x04", b"PAR1", b"$FL2"]
_PIECES = [
    *(bytes([byte]) for byte in b',;\t\r\n" -.019\0\xff'),
    b"NA",
    b"1e308",
    b"1e999",
    b"Total",
    b"",
]
arbitrary = st.tuples(st.sampled_from(_STARTS), st.binary()).map(b"".join)


@st.composite
def mutations(draw, content):
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        piece = draw(st.sampled_from(_PIECES) | st.binary(max_size=3))
        content = content[:start] + piece + content[start + draw(st.integers(0, 4)) :]
    return content


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("bytes") / "data"


def assert_read_or_refused(reader, path, content):
    path.write_bytes(content)
    with any_warnings(), suppress(bp.DataError):
        data = reader(path)
        assert 0 < data.n_judgments < np.inf
        assert data.summary()["items"] == len(data.items)
        assert len(data.to_frame()) >= len(data.tasks)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", READERS)
def test_any_bytes_raise_only_data_errors(name, path):
    reader, text = READERS[name]
    path.write_bytes(text.encode())
    assert reader(path).n_judgments > 0

    @settings(max_examples=60)
    @given(arbitrary | mutations(text.encode()))
    def check(content):
        assert_read_or_refused(reader, path, content)

    check()


@pytest.mark.parametrize("form", ["xlsx", "parquet", "sav"])
def test_damaged_binary_files_raise_only_data_errors(form, path):
    import pyreadstat

    table = pd.read_csv(io.StringIO(_PAIRS))
    buffer = io.BytesIO()
    if form == "sav":
        pyreadstat.write_sav(table, str(path))
    else:
        (table.to_excel if form == "xlsx" else table.to_parquet)(buffer, index=False)
        path.write_bytes(buffer.getvalue())
    content = path.read_bytes()
    assert bp.Pairs(path).n_judgments == 6.5

    @settings(max_examples=60)
    @given(st.integers(0, len(content) - 1), st.binary(min_size=1, max_size=2), st.booleans())
    def check(start, piece, is_cut):
        rest = b"" if is_cut else content[start + len(piece) :]
        assert_read_or_refused(bp.Pairs, path, content[:start] + piece + rest)

    check()

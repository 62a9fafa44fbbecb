"""Reading the sizes of a Stan program's variables from its text."""

import pytest

from bayespref.engines.declarations import declared_sizes


@pytest.mark.parametrize(
    "code, sizes",
    [
        ("real x;", []),
        ("vector<lower=0, upper=top[1]>[n_items] x;", ["n_items"]),
        ("array [ n_subjects,2 ]\n simplex[n_items]x = y;", ["n_subjects", "2", "n_items"]),
        ("array[n_items] real<lower=0> a, x, b;", ["n_items"]),
        ("matrix[max(a, b), n_items - 1] x;", ["max(a, b)", "n_items - 1"]),
        ("cholesky_factor_corr[n_items] x;", ["n_items", "n_items"]),
        ("vector[n_items] xx; vector[3] x; vector[n_items] ax;", ["3"]),
        ("{ vector[n_items] x; } vector[3] x; // vector[n_subjects] x;", ["3"]),
        ("vector[3] x; vector[n_items] y = f(a, x, b); if (a < b) x = y;", ["3"]),
    ],
)
def test_sizes_are_those_of_the_output_s_declaration(code, sizes):
    assert declared_sizes(code, "x") == sizes

"""What is public is declared, applies to the object that shows it, and has help to live on."""

import doctest
import inspect
import pydoc
import re
import warnings
from pathlib import Path

import combinations
import pandas as pd
import pytest
from support import any_warnings, mostly_slow

import bayespref as bp
from bayespref.core.docstrings import completed, entries
from bayespref.core.interface import Declared

pytestmark = pytest.mark.filterwarnings("ignore::bayespref.DataWarning")


def shown(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def public_callables():
    found = {name: getattr(bp, name) for name in shown(bp) if name != "datasets"}
    found |= {
        f"datasets.{name}": getattr(bp.datasets, name) for name in ("catalogue", "path", "table")
    }
    for name, kind in list(found.items()):
        if inspect.isclass(kind) and issubclass(kind, Declared):
            found |= {f"{name}.{one}": getattr(kind, one, None) for one in shown(kind)}
    made_by_us = (
        bp.Estimate,
        bp.Posterior,
        bp.StanProgram,
        bp.DataError,
        bp.DataWarning,
        bp.FitWarning,
    )
    return {
        name: one
        for name, one in found.items()
        if (inspect.isroutine(one) and not hasattr(one, "attrname"))
        or (inspect.isclass(one) and one not in made_by_us)
    }


CALLABLES = public_callables()


@pytest.mark.parametrize("name", CALLABLES)
def test_help_has_each_argument_once_and_what_is_returned(name):
    thing = CALLABLES[name]
    text, is_class = inspect.getdoc(thing), inspect.isclass(thing)
    signature = inspect.signature(thing.__init__ if is_class else thing)
    described = [one for names in entries(text) for one in names.split(", ")]
    assert sorted(described) == sorted(set(signature.parameters) - {"self"})
    assert is_class or signature.return_annotation is None or "Returns:" in text
    assert len(re.findall("Args:", pydoc.render_doc(thing).split("Method resolution")[0])) <= 1


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in CALLABLES
        if ">>>" in (CALLABLES[name].__doc__ or "") and not name.startswith("Estimate.")
    ],
)
def test_the_examples_in_help_print_what_they_say(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(CALLABLES[name])
    example = doctest.DocTestParser().get_doctest(text, {"bp": bp, "pd": pd}, name, None, None)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed == 0


def test_an_own_entry_comes_before_a_shared_one_and_sections_keep_their_order():
    text = "Does it.\n\nArgs:\n    b, c: Two\n        lines.\n\nRaises:\n    Never."
    assert completed(text, "abcd", {"a": "First.", "b": "Unused.", "e": "Unused."}, "It.") == (
        "Does it.\n\nArgs:\n    a: First.\n    b, c: Two lines.\n\nReturns:\n    It.\n\n"
        "Raises:\n    Never."
    )


def answers(fit, name):
    """Whether a member gives anything, for arguments that suit it."""
    features = list(fit.model.features_of("item"))
    product = combinations.ITEM_TABLE.head(2).set_axis(["A", "B"])
    arguments = {
        "reach": [2],
        "next_tasks": [2],
        "contrasts": [fit.data.items[0]],
        "classify": [fit.data],
        "sensitivity": [product, "A", features[0] if features else "price"],
        "elasticities": [product],
        "best_products": [product],
        "feature_correlations": [["price"]],
    }
    try:
        member = getattr(fit, name)
        if inspect.ismethod(member):
            member(*arguments.get(name, []))
    except (AttributeError, bp.DataError):
        return False
    return True


@pytest.mark.parametrize("model", mostly_slow(combinations.SCORE_MODELS, 9, slow_every=3), ids=str)
def test_a_fit_shows_just_the_members_that_apply_to_it(model):
    kind = combinations.kinds_for(model)[0]
    with any_warnings():
        fit = bp.optimize(model, combinations.data_of(kind), starts=1, seed=0)
        # These also depend on what is asked, or on whether the search converged.
        open_ended = {"save", "export", "corrected", "willingness_to_pay", "sensitivity"}
        open_ended |= {"to_excel", "elasticities"}
        working = {name for name in set(shown(bp.Estimate)) - open_ended if answers(fit, name)}
        hidden = set(shown(bp.Estimate)) - set(shown(fit))
        assert working == set(shown(bp.Estimate)) - hidden - open_ended
        assert not any(answers(fit, name) for name in hidden)
    assert all(hasattr(fit, name) for name in set(shown(fit)) - set(shown(bp.Estimate)))


def test_models_and_data_show_their_options_and_not_their_workings():
    assert set(shown(bp.Scale())) == {*bp.Scale().options, "options"}
    data = bp.datasets.analgesics()
    assert {"items", "from_wide", "n_skipped"} < set(shown(data)) and "tasks" not in shown(data)
    assert all(hasattr(data, name) for name in shown(data))
    assert "slot_cells" not in pydoc.render_doc(bp.Scale)


def test_earlier_names_work_silently_and_are_not_offered():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = bp.load(Path(__file__).parent / "fixtures" / "format2_none.nc")
        assert fit.doubts == fit.warnings
        assert bp.plot_trace is bp.plot_scores_by
    assert "doubts" not in dir(fit) and "plot_trace" not in dir(bp)

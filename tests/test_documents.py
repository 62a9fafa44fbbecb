"""The README, the manual and the case studies run, and the public names are documented."""

import inspect
import re
import runpy
from collections import Counter
from pathlib import Path

import pytest
from support import needs_cars

import bayespref as bp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


REFRESH = runpy.run_path(ROOT / "docs" / "tools" / "refresh.py")
WITH_EXAMPLES = [page for page in PAGES if REFRESH["EXAMPLE"].search(page.read_text("utf-8"))]
QUICK = ("data.md", "engines.md")


def words(text):
    """Of the outputs. Their numbers, and so some orders, differ a little between machines."""
    outputs = "".join(found[3] or "" for found in REFRESH["EXAMPLE"].finditer(text))
    return Counter(re.findall(r"[A-Za-z_]{2,}", outputs))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[] if page.name in QUICK else pytest.mark.slow, id=page.name)
        for page in WITH_EXAMPLES
    ],
)
def test_examples_run_and_print_what_the_page_shows(page):
    shown = words(page.read_text(encoding="utf-8"))
    printed = words(REFRESH["refreshed"](page))
    changed = (shown - printed) + (printed - shown)
    assert changed.total() <= 0.1 * shown.total(), "Run docs/tools/refresh.py."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_command_escapes_being_run(page):
    assert not re.findall(r"^    bayespref .*", page.read_text(encoding="utf-8"), re.MULTILINE)


def test_every_picture_is_shown_and_small():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for picture in ROOT.glob("docs/pictures/*"):
        assert f"pictures/{picture.name}" in text and picture.stat().st_size < 80_000, picture


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_in_the_api_reference():
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.md"))
    assert set(re.findall(r"::: bayespref\.(\w+)", text)) == {
        name for name in dir(bp) if name[0] != "_"
    }


def test_every_public_name_has_a_docstring():
    public = [getattr(bp, name) for name in bp.__all__ if name != "__version__"]
    public += [getattr(bp.datasets, name) for name in bp.datasets.__all__]
    for kind in (
        bp.Estimate,
        bp.Posterior,
        bp.Pairs,
        bp.Rankings,
        bp.Choices,
        bp.Ratings,
        bp.Similarities,
        bp.Proximities,
    ):
        members = inspect.getmembers(
            kind, lambda member: callable(member) or inspect.isdatadescriptor(member)
        )
        public += [member for name, member in members if not name.startswith("_")]
    assert [member for member in public if not inspect.getdoc(member)] == []


def marks_of(notebook):
    """CI runs the first five notebooks, which are the papers'."""
    marks = [needs_cars] if "cars" in notebook.stem else []
    return marks if int(notebook.stem.split("_")[0]) <= 5 else [*marks, pytest.mark.exhaustive]


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=marks_of(path), id=path.stem)
        for path in sorted(ROOT.glob("case_studies/*.ipynb"))
    ],
)
def test_case_study_runs(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = runpy.run_path(ROOT / "case_studies" / "refresh.py")["executed"](path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)

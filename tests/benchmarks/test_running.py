"""Each benchmark writes its own tables into the manual."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
RUNNING = runpy.run_path(ROOT / "benchmarks" / "running.py")
Benchmark = RUNNING["Benchmark"]
PAGE = "Before.\n\n<!-- table: a -->\n\n| Old |\n| --- |\n| 1 |\n\nAfter.\n\n| Kept |\n| --- |\n"
ROWS = [{"Case": "first", "Rate": "90%"}, {"Case": "second"}]


def names_in(files, pattern):
    texts = [path.read_text(encoding="utf-8") for path in ROOT.glob(files)]
    return sorted(re.findall(pattern, "".join(texts)))


def test_every_table_has_one_place_and_one_benchmark():
    published = names_in("benchmarks/*.py", r'\.publish\(\s*"(.*?)"')
    assert published == names_in("docs/*.md", r"<!-- table: (.*) -->")
    assert len(set(published)) == len(published) > 20


def test_a_whole_run_replaces_just_its_table(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(PAGE)
    Benchmark(docs=tmp_path).publish("a", ROWS)
    table = "| Case | Rate |\n| --- | --: |\n| first | 90% |\n| second | |\n"
    assert page.read_text() == PAGE.replace("| Old |\n| --- |\n| 1 |\n", table)
    with pytest.raises(LookupError, match="'b'"):
        Benchmark(docs=tmp_path).publish("b", ROWS)


@pytest.mark.parametrize("options", [{"given_runs": 2}, {"only": ("first",)}])
def test_a_partial_run_only_prints(options, tmp_path, capsys):
    page = tmp_path / "page.md"
    page.write_text(PAGE)
    Benchmark(docs=tmp_path, **options).publish("a", ROWS)
    assert page.read_text() == PAGE
    assert "| first | 90% |" in capsys.readouterr().out

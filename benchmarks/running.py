"""What the benchmarks share: their command line, their processes, and their tables in the manual.

A table stands in its page under a comment such as `<!-- table: findings -->`. A benchmark that is
run without options replaces it. With `--runs` or `--only` it just prints what it measured.
"""

import argparse
import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[1] / "docs"


@dataclass(frozen=True)
class Benchmark:
    """The command line's options, and where the tables go."""

    given_runs: int | None = None
    only: tuple[str, ...] = ()
    docs: Path = DOCS

    def runs(self, usual):
        return self.given_runs or usual

    def chosen(self, cases):
        if not self.only:
            return list(cases)
        return [case for case in cases if any(text in str(case) for text in self.only)]

    def repeated(self, run, cases, usual_runs):
        """By case: a table with a row for each seed, of what `run(case, seed)` gives."""
        seeds = range(self.runs(usual_runs))
        with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
            jobs = {
                case: [pool.submit(quietly, run, case, seed) for seed in seeds]
                for case in self.chosen(cases)
            }
            return {case: pd.DataFrame([job.result() for job in jobs[case]]) for case in jobs}

    def publish(self, name, rows):
        """Print the table, and write it into its page if this is the run that the page reports."""
        table = markdown(rows)
        print(table, flush=True)
        if self.given_runs or self.only:
            return
        place = re.compile(rf"(<!-- table: {re.escape(name)} -->\n\n)(?:\|.*\n)+")
        for page in self.docs.glob("*.md"):
            text = page.read_text(encoding="utf-8")
            if found := place.search(text):
                page.write_text(text.replace(found[0], found[1] + table), encoding="utf-8")
                return
        raise LookupError(f"No page has the table {name!r}.")


def main(description, *parts):
    """Run the parts that the command line names, or all. Each is a function of a `Benchmark`."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(by_name)}")
    parser.add_argument("--runs", type=int, help="for each case")
    parser.add_argument("--only", nargs="+", default=(), help="cases whose names have this text")
    given = parser.parse_args()
    for name in set(given.parts) - set(by_name):
        parser.error(f"there is no part {name!r}")
    for name in given.parts or by_name:
        by_name[name](Benchmark(given.runs, tuple(given.only)))


def quietly(run, *arguments):
    """Poor fits stay in without their warnings, so that they show in the figures."""
    from bayespref import FitWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return run(*arguments)


def markdown(rows):
    """From a dict of cells for each row. Columns of figures are aligned on the right."""
    table = pd.DataFrame(rows, dtype=object).fillna("").astype(str)
    is_text = [table[name].str.match("[A-Za-z`]").any() for name in table]
    lines = [list(table), ["---" if text else "--:" for text in is_text], *table.to_numpy()]
    return "".join(f"| {' | '.join(line)} |\n".replace("  ", " ") for line in lines)


def percent(share):
    return "" if pd.isna(share) else f"{share:.0%}"


def coverage(share):
    """Of 90% intervals. One that is under 85% is in bold."""
    return f"**{share:.0%}**" if share < 0.845 else percent(share)


def figure(value, digits):
    return "" if pd.isna(value) else f"{value:,.{digits}f}"


def seconds(value):
    return figure(value, 0 if value >= 10 else 1 if value >= 1 else 2)

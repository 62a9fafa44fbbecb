"""Work that would exhaust the memory is refused before it starts."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bayespref as bp


@pytest.mark.parametrize("n_columns, length", [(2, 3), (30, 3), (3, 200)])
@pytest.mark.slow
def test_a_csv_takes_no_more_than_its_estimate(n_columns, length, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    path = tmp_path / "table.csv"
    cells = pd.DataFrame(rng.integers(100, 999, (30_000 // n_columns, n_columns))).add_prefix("c")
    cells.map(lambda cell: f"{cell:>0{length}}").to_csv(path, index=False)
    tracemalloc.start()
    bp.read_table(path)
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    monkeypatch.setenv("BAYESPREF_MAX_GB", str(peak))
    with pytest.raises(bp.DataError, match="Reading table"):
        bp.read_table(path)
    monkeypatch.setenv("BAYESPREF_MAX_GB", str(2 * peak))
    assert len(bp.read_table(path)) == len(cells)


@pytest.mark.parametrize("is_nested", [False, True])
def test_a_small_parquet_file_that_unpacks_to_much(is_nested, tmp_path, monkeypatch):
    import pyarrow as pa
    from pyarrow import parquet

    repeats = pa.DictionaryArray.from_arrays(np.zeros(20_000, np.int32), ["x" * 50_000])
    column = pa.array([np.zeros(3_000_000, np.int8)]) if is_nested else repeats
    parquet.write_table(pa.table({"a": column}), tmp_path / "small.parquet", store_schema=False)
    assert (tmp_path / "small.parquet").stat().st_size < 100_000
    monkeypatch.setenv("BAYESPREF_MAX_GB", "0.1")
    with pytest.raises(bp.DataError, match=r"limit is 0\.1 GB"):
        bp.read_table(tmp_path / "small.parquet")


def test_huge_numbers_of_anything(analgesic_posterior, analgesics):
    many = 10**9
    for call in (
        lambda: bp.check(analgesic_posterior, draws=many),
        lambda: bp.optimize(bp.Vector(), analgesics, starts=many),
        lambda: bp.sample(bp.Vector(), analgesics, starts=many),
        lambda: bp.sample(bp.Scale(), analgesics, warmup=many),
        lambda: bp.sample(bp.Scale(), analgesics, chains=many),
    ):
        with pytest.raises(bp.DataError, match="GB of memory"):
            call()


def test_huge_plans_are_refused_at_once(analgesics):
    features = {"a": [1, 2], "b": [1, 2, 3]}
    worths = {"a": [0, 1]}
    design = bp.design_choices(features, versions=2, seed=0)
    fit = bp.optimize(bp.Scale(), analgesics)
    for call in (
        lambda: bp.design_choices(features, tasks=10**5),
        lambda: bp.design_choices(features, versions=10**5),
        lambda: bp.design_maxdiff(range(5000)),
        lambda: bp.design_pairs(range(5000)),
        lambda: bp.design_pairs(range(10), tasks=10**5),
        lambda: bp.design_maxdiff(range(10), versions=10**6),
        lambda: design.power(worths, subjects=10**9),
        lambda: design.power(worths, subjects=10**5, spread=1),
        lambda: design.power(worths, subjects=100, spread=1, runs=10**6),
        lambda: design.simulate(worths, subjects=10**9),
        lambda: fit.next_tasks(10**8),
    ):
        with pytest.raises(bp.DataError, match="the limit is"):
            call()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_the_system_s_own_limit_counts_too():
    script = """
import resource
from bayespref.core import limits
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 10**9,) * 2)
limits.require_memory(1e7, "This", "Do less")
limits.require_memory(2e8, "That", "Do less")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert b"DataError: That would need about 1.6 GB" in done.stderr and b"ulimit" in done.stderr


def test_loading_and_answers_by_subject_heed_the_memory_limit(
    analgesic_posterior, tmp_path, monkeypatch
):
    analgesic_posterior.save(tmp_path / "fit.nc")
    monkeypatch.setenv("BAYESPREF_MAX_GB", "0.002")
    assert len(analgesic_posterior.shares()) == 8
    with pytest.raises(bp.DataError, match="An answer for 7 groups would need"):
        analgesic_posterior.shares(by="subject")
    with pytest.raises(bp.DataError, match=r"Loading fit\.nc would need"):
        bp.load(tmp_path / "fit.nc")

"""bayespref and its peers side by side, each run in a process of its own.

    pip install ".[bench]" && python benchmarks/speed.py [WORK ...] [--seeds N]

A posterior's measure is the least bulk ESS of its aligned coordinates (or part-worths) per second.
bayesm needs Rscript and the R package of that name (in Debian, r-cran-bayesm).
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import workloads

# For each work and tool, the target acceptance rate; None is the tool's default or does not apply.
WORKS = {
    "analgesics": {"stanli": None, "cmdstan": None, "pymc": 0.98, "numpyro": 0.98},
    "ideal-points": {"stanli": None, "cmdstan": None, "pymc": 0.8, "numpyro": 0.8},
    "camera": {"stanli": None, "pymc": 0.8, "numpyro": 0.8},
    "conjoint": {"stanli": None, "approximate": None, "bayesm": None, "xlogit": None},
    "scale": {"stanli": None, "cmdstan": None, "choix": None, "evalica": None},
    "plackett-luce": {"stanli": None, "cmdstan": None, "choix": None},
}
DATASETS = Path(__file__).parents[1] / "bayespref" / "datasets"


def aligned(items, subjects):
    """Generalised Procrustes on the items."""
    target = items[0, 0]
    for _ in range(5):
        left, _, right = np.linalg.svd(items.swapaxes(-1, -2) @ target)
        target = (items @ left @ right).mean((0, 1))
    return [items @ left @ right, subjects @ left @ right]


def study(work):
    """The table, and the items' features: a table for a map, or the names of columns."""
    if work == "analgesics":
        items = pd.read_csv(DATASETS / "analgesics_items.csv", index_col=0)
        return pd.read_csv(DATASETS / "analgesics.csv"), items
    if work == "ideal-points":
        return workloads.ideal_points(), None
    if work == "camera":
        return workloads.camera(), workloads.CAMERA
    return workloads.conjoint(), list(workloads.LEVELS)


def our_posterior(work, engine, seed):
    """Draws by chain, whether they are healthy, and seconds."""
    import bayespref as bp
    from bayespref.results import solution_of

    (table, features) = study(work)
    began = time.perf_counter()
    if isinstance(features, list):
        model = bp.Scale(item_features=features, individual=True, item_residual=False)
        data = bp.Choices(table, item=features)
        names = ["beta", "part_worth"]
    else:
        model = bp.IdealPoint(
            item_features=[] if features is None else list(features), item_residual=False
        )
        data = bp.Pairs(table, items=features)
        names = ["item_coords", "subject_coords"]
    if engine == "approximate":
        post = bp.approximate(model, data, seed=seed)
        divergences = 0
    else:
        post = bp.sample(model, data, seed=seed, engine=engine)
        divergences = post.diagnostics.divergences
    seconds = time.perf_counter() - began
    values = solution_of(post).values  # Read directly, since importing ArviZ is no part of fitting.
    draws = [values[name].reshape(4, -1, values[name][0].size) for name in names]
    return draws, {"divergences": divergences, "ok": post.diagnostics.ok}, seconds


def peer_posterior(work, tool, seed):
    """The same, without compiling except for NumPyro's."""
    import peers

    table, features = study(work)
    if tool == "bayesm":
        draws, seconds = peers.bayesm(table, features, seed)
        return [draws], {"divergences": 0}, seconds
    __import__(tool)
    began = time.perf_counter()
    if work == "camera":
        run = getattr(peers, f"{tool}_camera")
        draws, divergences, compiling = run(table, features, WORKS[work][tool], seed)
    else:
        run = getattr(peers, f"{tool}_map")
        draws, divergences, compiling = run(
            peers.map_data(table, features), WORKS[work][tool], seed
        )
        draws = aligned(*draws)
    return draws, {"divergences": divergences}, time.perf_counter() - began - compiling


def maximum(work, tool, table):
    """Scores by label, from a DataFrame of labels. Only bayespref also finds their errors."""
    if tool in ("stanli", "cmdstan"):
        import bayespref as bp

        data = bp.Pairs(table) if work == "scale" else bp.Rankings(table)
        return bp.optimize(bp.Scale(), data, method="ml", engine=tool).items["score"]
    if tool == "evalica":
        import evalica

        winners = table["outcome"].map({"first": evalica.Winner.X, "second": evalica.Winner.Y})
        return np.log(evalica.bradley_terry(table["first"], table["second"], winners).scores)
    import choix

    if work == "scale":
        codes, labels = pd.factorize(pd.concat([table["first"], table["second"]]))
        sides = codes.reshape(2, -1)
        wins = np.where(table["outcome"] == "first", sides, sides[::-1]).T.tolist()
        return pd.Series(choix.ilsr_pairwise(len(labels), wins), labels)
    codes, labels = pd.factorize(table.sort_values(["subject", "rank"])["item"])
    return pd.Series(choix.ilsr_rankings(len(labels), codes.reshape(-1, 10).tolist()), labels)


def work_in_this_process(work, tool, seed, path):
    if work in ("scale", "plackett-luce"):
        make = workloads.comparisons if work == "scale" else workloads.rankings
        maximum(work, tool, make(5000 if work == "scale" else 500, n_items=20))  # Loads the code.
        table = make()
        began = time.perf_counter()
        score = maximum(work, tool, table)
        np.savez(path, seconds=time.perf_counter() - began, score=score.sort_index() - score.mean())
    elif tool == "xlogit":
        import peers

        seconds, converged = peers.xlogit(*study(work), seed)
        np.savez(path, seconds=seconds, converged=converged)
    else:
        run = our_posterior if tool in ("stanli", "cmdstan", "approximate") else peer_posterior
        draws, health, seconds = run(work, tool, seed)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
            1 if sys.platform == "darwin" else 1024
        )
        draws = np.concatenate([one.reshape(*one.shape[:2], -1) for one in draws], axis=2)
        np.savez(path, seconds=seconds, draws=draws, gigabytes=peak / 1e9, **health)


def measure(work, tool, seed):
    from bayespref.results.diagnostics import convergence

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.npz")
        began = time.perf_counter()
        command = [sys.executable, __file__, work, "--worker", tool, str(seed), path]
        subprocess.run(command, check=True)
        whole = time.perf_counter() - began
        result = dict(np.load(path))
    row = {
        "work": work,
        "tool": tool,
        "seconds": whole if work == "analgesics" else float(result["seconds"]),
    }
    if "converged" in result:
        return row | {"counts": bool(result["converged"])}
    if "score" in result:
        return row | {
            "rate": 1 / row["seconds"],
            "top score": result["score"].max(),
            "counts": True,
        }
    rhat, ess, _ = convergence(result["draws"])
    row |= {"ess": ess.min(), "rhat": rhat.max(), "divergences": int(result["divergences"])}
    return row | {
        "rate": ess.min() / row["seconds"],
        "GB": np.nan if tool == "bayesm" else float(result["gigabytes"]),
        "counts": bool(result.get("ok", rhat.max() <= 1.01 and not row["divergences"])),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", default=list(WORKS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--skip", nargs="+", default=[], metavar="TOOL", help="such as cmdstan")
    parser.add_argument("--worker", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.worker:
        tool, seed, path = options.worker
        return work_in_this_process(options.works[0], tool, int(seed), path)
    rows = []
    for work in options.works:
        for seed in range(options.seeds):
            for tool in [tool for tool in WORKS[work] if tool not in options.skip]:
                rows.append(measure(work, tool, seed))
                print(rows[-1], file=sys.stderr, flush=True)
    runs = pd.DataFrame(rows).groupby(["work", "tool"], sort=False)
    table = runs.median().assign(counts=runs["counts"].sum())
    table["stanli's ratio"] = (
        table["rate"].xs("stanli", level="tool").reindex(table.index, level="work") / table["rate"]
    )
    return print(table.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()

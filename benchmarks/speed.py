"""bayespref and its peers side by side, each run in a process of its own.

A posterior's measure is the least bulk ESS of its aligned coordinates (or part-worths) per second.
The peers come with `pip install ".[bench]"`, but bayesm needs Rscript and the R package of that
name (in Debian, r-cran-bayesm). CmdStan and PyMC run only where `--only` names them.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import running
import workloads
from running import figure, seconds

# For each work and tool, the target acceptance rate; None is the tool's default or does not apply.
WORKS = {
    "analgesics": {"stanli": None, "cmdstan": None, "pymc": 0.98, "numpyro": 0.98},
    "ideal-points": {"stanli": None, "cmdstan": None, "pymc": 0.8, "numpyro": 0.8},
    "camera": {"stanli": None, "pymc": 0.8, "numpyro": 0.8},
    "conjoint": {"stanli": None, "xlogit": None},
}
# Pairs of a work and a tool, whose times are compared.
RACES = [
    (("conjoint", "fit"), ("conjoint", "bayesm")),
    (("10,000 subjects", "fit"), ("conjoint", "fit")),
    (("maxdiff", "fit"), ("maxdiff", "stanli")),
    (("correlated maxdiff", "fit"), ("maxdiff", "fit")),
    (("scale", "stanli"), ("scale", "evalica")),
    (("scale", "stanli"), ("scale", "choix")),
    (("plackett-luce", "stanli"), ("plackett-luce", "choix")),
]
TITLES = {
    "analgesics": "Analgesic posterior, whole process",
    "ideal-points": "Ideal points, 200 subjects by 45 pairs",
    "camera": "Hierarchical conjoint, camera study",
    "conjoint": "The large conjoint: 1,000 subjects by 12 tasks of 4, 18 part-worths",
    "scale": "ML scale, 1,000,000 comparisons of 200 items",
    "plackett-luce": "ML Plackett-Luce, 20,000 rankings of 10 in 100",
    "10,000 subjects": "The same with 10,000 subjects",
    "maxdiff": "MaxDiff of 120 items: 200 subjects by 24 tasks of 5",
    "correlated maxdiff": "The same with correlations",
    "stanli": "**bayespref**",
    "numpyro": "NumPyro",
    "bayesm": "bayesm, 20,000 iterations",
    "xlogit": "xlogit's mixed logit",
}
SEEDS = {"analgesics": 3, "ideal-points": 3, "scale": 5, "plackett-luce": 5}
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
    if work.endswith("maxdiff"):
        return workloads.maxdiff(), ["item"] if work.startswith("correlated") else []
    return workloads.conjoint(1000 if work == "conjoint" else 10_000), list(workloads.LEVELS)


def our_posterior(work, engine, seed):
    """Draws by chain, whether they are healthy, and seconds."""
    import bayespref as bp
    from bayespref.results import solution_of

    table, features = study(work)
    _ = bp.fit  # Loads the code.
    began = time.perf_counter()
    if work.endswith("maxdiff"):
        model = bp.Scale(features, individual=True)
        data = bp.Choices(table)
        names = ["item_score"]
    elif isinstance(features, list):
        model = bp.Scale(item_features=features, individual=True, item_residual=False)
        data = bp.Choices(table, item=features)
        names = ["beta", "part_worth"]
    else:
        model = bp.IdealPoint(
            item_features=[] if features is None else list(features), item_residual=False
        )
        data = bp.Pairs(table, items=features)
        names = ["item_coords", "subject_coords"]
    if engine == "fit":
        post = bp.fit(model, data, seed=seed)
        names = names[:1]  # A copy of the subjects' draws would count in the peak memory.
        divergences = 0
    else:
        post = bp.sample(model, data, seed=seed, engine=engine)
        divergences = post.diagnostics.divergences
    took = time.perf_counter() - began
    values = solution_of(post).values  # Read directly, since importing ArviZ is no part of fitting.
    draws = [values[name].reshape(4, -1, values[name][0].size) for name in names]
    return draws, {"divergences": divergences, "ok": post.diagnostics.ok}, took


def peer_posterior(work, tool, seed):
    """The same, without compiling except for NumPyro's."""
    import peers

    table, features = study(work)
    if tool == "bayesm":
        draws, took = peers.bayesm(table, features, seed)
        return [draws], {"divergences": 0}, took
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

        took, converged = peers.xlogit(*study(work), seed)
        np.savez(path, seconds=took, converged=converged)
    else:
        run = our_posterior if tool in ("stanli", "cmdstan", "fit") else peer_posterior
        draws, health, took = run(work, tool, seed)
        draws = np.concatenate([block.reshape(*block.shape[:2], -1) for block in draws], axis=2)
        np.savez(path, seconds=took, draws=draws, **health)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)


def measure(work, tool, seed):
    from bayespref.results.diagnostics import convergence

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.npz")
        began = time.perf_counter()
        command = [sys.executable, __file__, "--worker", work, tool, str(seed), path]
        gigabytes = float(subprocess.check_output(command, text=True).split()[-1])
        whole = time.perf_counter() - began
        result = dict(np.load(path))
    row = {"seconds": whole if work == "analgesics" else float(result["seconds"]), "GB": gigabytes}
    if "draws" not in result:
        return row | {"healthy": bool(result.get("converged", True))}
    rhat, ess, _ = convergence(result["draws"])
    is_healthy = result.get("ok", rhat.max() <= 1.01 and not result["divergences"])
    return row | {"ess": ess.min(), "healthy": bool(is_healthy)}


def side_by_side(benchmark):
    rows = []
    for work, tools in WORKS.items():
        usual = [tool for tool in tools if tool not in ("cmdstan", "pymc")]
        named = [tool for tool in tools if tool in benchmark.only and tool not in usual]
        if not benchmark.chosen([work]):
            continue
        runs = [
            {"tool": tool} | measure(work, tool, seed)
            for seed in range(benchmark.runs(SEEDS.get(work, 1)))
            for tool in usual + named
        ]
        by_tool = pd.DataFrame(runs).groupby("tool", sort=False)
        medians = by_tool.median().reindex(columns=["seconds", "ess"])
        rate = medians["ess"] / medians["seconds"]
        for tool, (took, ess) in medians.iterrows():
            is_first = tool == "stanli"
            rows.append(
                {
                    "Work": TITLES[work] if is_first else "",
                    "Tool": TITLES.get(tool, tool),
                    "Seconds": seconds(took),
                    "Least ESS": figure(ess, 0),
                    "Healthy": "yes" if by_tool["healthy"].all()[tool] else "no",
                    "Our ESS a second, over theirs": (
                        "" if is_first else figure(rate["stanli"] / rate[tool], 1)
                    ),
                }
            )
    benchmark.publish("peers", rows)


def races(benchmark):
    found = {}
    rows = []
    for ours, other in benchmark.chosen(RACES):
        for work, tool in {ours, other} - found.keys():
            seeds = range(benchmark.runs(SEEDS.get(work, 3 if tool == "fit" else 1)))
            found[work, tool] = pd.DataFrame([measure(work, tool, seed) for seed in seeds])
        took, rival = (found[run]["seconds"].median() for run in (ours, other))
        against = {"fit": "the row above", "stanli": "`sample`"}.get(other[1])
        rows.append(
            {
                "Work": TITLES[ours[0]],
                "Seconds": seconds(took),
                "Peak memory": f"{found[ours]['GB'].max():.1f} GB",
                "Healthy": "yes" if found[ours]["healthy"].all() else "no",
                "Against": against or TITLES.get(other[1], other[1]),
                "Its seconds": seconds(rival),
                "Our time over its": f"1/{rival / took:.0f}"
                if took < rival / 5
                else figure(took / rival, 1),
            }
        )
    benchmark.publish("races", rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--worker"]:
        work, tool, seed, path = sys.argv[2:]
        work_in_this_process(work, tool, int(seed), path)
    else:
        running.main(__doc__, races, side_by_side)

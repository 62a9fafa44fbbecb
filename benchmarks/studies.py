"""The time and health of default posteriors, on any list of studies.

    python benchmarks/studies.py LIST [NAME ...] [--seeds 1 2 3]

LIST is a Python file whose STUDIES maps each name to a function that returns (model, data).
real_studies.py, beside this file, is one.
"""

import argparse
import re
import runpy
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import bayespref as bp
from bayespref.results import solution_of


def measure(name, study, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.FitWarning)  # The table says the same.
        model, data = study()
        began = time.perf_counter()
        post = bp.sample(model, data, seed=seed)
    health = post.diagnostics
    return {
        "study": name,
        "seed": seed,
        "seconds": round(time.perf_counter() - began, 1),
        "ok": health.ok,
        "draws": solution_of(post).statistics.shape[1],
        "R-hat": round(health.max_rhat, 3),
        "bulk ESS": round(health.min_ess_bulk),
        "tail ESS": round(health.min_ess_tail),
        "E-BFMI": round(health.min_ebfmi, 2),
        "divergences": health.divergences,
        "priors at odds": " ".join(re.findall(r"prior of '(.*?)'", " ".join(post.warnings))),
        "modes": " ".join(f"{mode.weight:.2f}" for mode in post.modes),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("list", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    options = parser.parse_args()
    sys.path.insert(0, str(options.list.parent))
    studies = runpy.run_path(str(options.list))["STUDIES"]
    rows = []
    for seed in options.seeds:
        for name in options.names or studies:
            rows.append(measure(name, studies[name], seed))
            print(*rows[-1].values(), file=sys.stderr, flush=True)
    print(pd.DataFrame(rows).sort_values("study", kind="stable").to_string(index=False))


if __name__ == "__main__":
    main()

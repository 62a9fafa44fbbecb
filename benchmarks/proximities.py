"""Stress against scikit-learn's ordinal SMACOF, on the matrices in the folder REAL_DATA.

The folder holds ekman.csv (Ekman 1954) and morse.csv (Rothkopf 1957), as the R package smacof has
them. Every map is scored by the function here, which shares no code with bayespref's.
"""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
import running
from scipy.spatial.distance import pdist, squareform
from sklearn.isotonic import isotonic_regression
from sklearn.manifold import smacof

import bayespref as bp

MATRICES = {
    "ekman": ("Ekman's 14 colours", "similarity"),
    "morse": ("Morse's 36 signals", "dissimilarity"),
}


def stress(points, apart):
    """Kruskal's stress-1, with ties free to part."""
    distance = pdist(points)
    distance = distance[np.lexsort((distance, apart.round(9)))]
    return np.sqrt(np.sum((distance - isotonic_regression(distance)) ** 2) / np.sum(distance**2))


def row_of(name):
    title, kind = MATRICES[name]
    path = Path(os.environ["REAL_DATA"], f"{name}.csv")
    square = pd.read_csv(path, index_col=0)
    data = bp.Proximities.from_matrix(path, kind=kind)
    apart = squareform(1 - square if kind == "similarity" else square, checks=False)

    def points_of(fit):
        assert not fit.warnings, fit.warnings
        points = fit.configuration.loc[square.index]
        assert abs(fit.stress - stress(points, apart)) < 1e-6
        return points

    options = {"metric": False, "n_init": 20, "max_iter": 3000, "eps": 1e-9, "random_state": 0}
    ways = {
        "scikit-learn's ordinal SMACOF, 20 starts": lambda: smacof(squareform(apart), **options)[0],
        "MAP": lambda: points_of(bp.optimize(bp.Distance(), data, seed=1)),
        "Posterior": lambda: points_of(bp.sample(bp.Distance(), data, seed=1)),
    }
    row = {"Matrix": title}
    for way, fit in ways.items():
        began = time.perf_counter()
        found = stress(fit(), apart)
        row[way] = f"{found:.3f} ({time.perf_counter() - began:.1f})"
    return row


def maps(benchmark):
    benchmark.publish("stress", [row_of(name) for name in benchmark.chosen(MATRICES)])


if __name__ == "__main__":
    running.main(__doc__, maps)

"""Stress against scikit-learn's ordinal SMACOF, on the matrices in a folder.

    REAL_DATA=folder python benchmarks/proximities.py

The folder holds ekman.csv (Ekman 1954) and morse.csv (Rothkopf 1957), as the R package smacof has
them. Every map is scored by the function here, which shares no code with bayespref's.
"""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform
from sklearn.isotonic import isotonic_regression
from sklearn.manifold import smacof

import bayespref as bp

KINDS = {"ekman": "similarity", "morse": "dissimilarity"}


def stress(points, apart):
    """Kruskal's stress-1, with ties free to part."""
    distance = pdist(points)
    distance = distance[np.lexsort((distance, apart.round(9)))]
    return np.sqrt(np.sum((distance - isotonic_regression(distance)) ** 2) / np.sum(distance**2))


def rows_of(name, kind):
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
        "SMACOF, 20 starts": lambda: smacof(squareform(apart), **options)[0],
        "MAP": lambda: points_of(bp.optimize(bp.Distance(), data, seed=1)),
        "posterior": lambda: points_of(bp.sample(bp.Distance(), data, seed=1)),
    }
    for way, fit in ways.items():
        start = time.perf_counter()
        found = stress(fit(), apart)
        yield {"matrix": name, "map": way, "stress": found, "seconds": time.perf_counter() - start}


if __name__ == "__main__":
    table = pd.DataFrame([row for study in KINDS.items() for row in rows_of(*study)])
    print(table.round({"stress": 4, "seconds": 1}).to_string(index=False))

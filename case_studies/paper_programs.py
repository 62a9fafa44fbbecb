"""Writes stan_models/papers/: each paper's model as a plain Stan program, with its data.

Each is what `stan_program(..., plain=True)` gives, with the paper's symbols added as comments.
Where a paper's judgments were not published, simulated ones of the same design stand in.
"""

import json
import re
from itertools import combinations

import numpy as np
import pandas as pd

import bayespref as bp
from bayespref.core.assembly import STAN_MODELS
from bayespref.datasets import table


def simulated_satisfaction():
    scores = table("satisfaction_scores")
    rng = np.random.default_rng(0)
    profiles = table("satisfaction_items")
    rows = [
        (subject, *profiles.index[[j, k]], int(score[j] - score[k] > rng.normal(0, 2**0.5)))
        for subject, score in enumerate(scores.to_numpy())
        for j, k in combinations(range(len(profiles)), 2)
    ]
    pairs = pd.DataFrame(rows, columns=["subject", "first", "second", "outcome"])
    return bp.Pairs(pairs.replace({"outcome": {1: "first", 0: "second"}}), items=profiles)


def simulated_faces():
    design = table("faces_items")
    rng = np.random.default_rng(0)
    points = design.select_dtypes("number").to_numpy(float)
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    rows = [
        (subject, design.index[j], design.index[k], distance[j, k] - rng.gumbel())
        for subject in range(5)
        for j, k in np.argwhere(~np.eye(len(design), dtype=bool))
    ]
    ranks = pd.DataFrame(rows, columns=["subject", "standard", "item", "rank"])
    return bp.Similarities.from_conditional_ranks(ranks, items=design)


def snacks_with_simulated_ages():
    snacks = bp.datasets.snacks()
    ages = np.random.default_rng(0).integers(18, 66, len(snacks.subjects))
    return bp.Rankings(snacks.to_frame(), subjects=pd.DataFrame({"age": ages}, snacks.subjects))


def studies():
    """By name: the model, the data, what those are, and the paper's words for some variables."""
    analgesics = bp.datasets.analgesics()
    satisfaction = simulated_satisfaction()
    faces = simulated_faces()
    return {
        "desarbo_1986_vectors": (
            bp.Vector(item_features=satisfaction.item_table.feature_names(), item_residual=False),
            satisfaction,
            "The data are simulated from the paper's fitted scores.",
            {
                "item_coords": "b = H gamma (equation 9)",
                "subject_coords": "the vectors a; equation 8 would make these Y alpha",
                "log_lik": "equation 3, with sigma = 1",
            },
        ),
        "desarbo_1987_ideal_points": (
            bp.IdealPoint(item_features=analgesics.item_table.feature_names(), item_residual=False),
            analgesics,
            "The data are the paper's analgesics, partly reconstructed.",
            {
                "item_coords": "b = H gamma (equation 13)",
                "subject_coords": "the ideal points a; equation 12 would make these Y alpha",
                "log_lik": "equations 7 and 11, with sigma = 1",
            },
        ),
        "lipovetsky_2007_order_statistics": (
            bp.OrderStatistics(subject_features=["age"]),
            snacks_with_simulated_ages(),
            "The rankings are constructed to have the paper's rank sums. The ages are simulated.",
            {
                "design": "1, then the covariates u, centred and scaled",
                "effect": "the coefficients b",
                "value": "a = b0 + b1 u (equation 16)",
            },
        ),
        "takane_1984_weighted_additive": (
            bp.Additive(["A", "B"]),
            bp.datasets.weighted_additive_small(),
            "The data are the author's hypothetical example, reconstructed from his Figure 13-7.",
            {
                "term_effect": "alpha, then beta",
                "weight": "w",
                "score": "y (equation 13-10)",
                "log_lik": "equations 13-38 and 13-39",
            },
        ),
        "takane_carroll_1981_similarities": (
            bp.Distance(4, equal_on=faces.item_table.feature_names(), dispersion="subject"),
            faces,
            "The rankings are simulated, in the design of the paper's faces.",
            {
                "dispersion": "sigma",
                "item_coords": "x, equal where the faces' features are",
                "score": "-d (equation 1)",
                "log_lik": "equation 12",
            },
        ),
    }


def annotated(code, origin, symbols):
    """The code, with the data's origin at its head and the paper's symbols beside its variables."""
    for name, symbol in symbols.items():
        declaration = rf"(?m)^(  \w+(?:<.*?>)?\[[^\]]*\] {name}\b(?:[^/\n]|/ )*?)(?:  //.*)?$"
        code, n_found = re.subn(declaration, rf"\1  // {symbol}", code)
        assert n_found == 1, name
    return re.sub(r"(?m)^(?=functions|data)", f"// {origin}\n", code, count=1)


def programs():
    files = {}
    for name, (model, data, origin, symbols) in studies().items():
        program = bp.stan_program(model, data, plain=True)
        files[f"{name}.stan"] = annotated(program.code, origin, symbols)
        # Rounded, so that the text is the same on every machine.
        numbers = json.loads(
            json.dumps(program.data), parse_float=lambda text: round(float(text), 9) + 0
        )
        lines = [f'"{key}": {json.dumps(value, separators=",:")}' for key, value in numbers.items()]
        files[f"{name}.json"] = "{\n" + ",\n".join(lines) + "\n}\n"
    return files


if __name__ == "__main__":
    for name, text in programs().items():
        (STAN_MODELS / "papers" / name).write_text(text, encoding="utf-8")

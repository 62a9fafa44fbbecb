"""A small simulated conjoint, as a design with answers and as long and wide tables."""

import numpy as np
import pandas as pd
from pandas.testing import assert_frame_equal

import bayespref as bp

RNG = np.random.default_rng(0)
FEATURES = ["brand", "price"]
CHOSEN = ["q1", "q2", "q3", "q4"]
DESIGN = pd.MultiIndex.from_product(
    [[1, 2, 3], [1, 2, 3, 4], [1, 2, 3]], names=["version", "task", "alternative"]
).to_frame(index=False)
DESIGN["brand"] = RNG.permuted(np.tile([1, 2, 3], (12, 1)), axis=1).ravel()
DESIGN["price"] = RNG.integers(1, 5, 36)
ANSWERS = pd.DataFrame(RNG.integers(1, 4, (30, 4)), columns=CHOSEN)
ANSWERS = ANSWERS.assign(subject=np.arange(101, 131), version=np.arange(30) % 3 + 1)
WORST = (ANSWERS[CHOSEN] % 3 + 1).set_axis(["w1", "w2", "w3", "w4"], axis=1)


def long_of(answers=ANSWERS):
    long = answers.merge(DESIGN, on="version")
    picked = long[CHOSEN].to_numpy()[np.arange(len(long)), long["task"] - 1]
    return long.assign(chosen=1 * (picked == long["alternative"]), position=picked)


LONG = long_of()
WIDE = LONG.pivot(index=["subject", "task", "position"], columns="alternative", values=FEATURES)
WIDE = WIDE.set_axis([f"{name}_{'xyz'[n - 1]}" for name, n in WIDE], axis=1).reset_index()
WIDE = WIDE.drop(columns="task")


def same(first, second):
    frames = [data.to_frame().astype({"subject": str}) for data in (first, second)]
    assert_frame_equal(*frames, check_dtype=False)


def from_design(design=DESIGN, answers=ANSWERS, **options):
    return bp.Choices.from_design(design, answers, **{"item": FEATURES, "chosen": CHOSEN} | options)


EXPECTED = bp.Choices(LONG, item=FEATURES)


def cho(path, none=0, answers=ANSWERS, levels=FEATURES):
    lines = []
    for subject, rows in long_of(answers).assign(zero=lambda t: t["price"] - 1).groupby("subject"):
        lines += [f"{subject} 2 2 4 {none}", f"60 {subject % 2}"]
        for task, shown in rows.groupby("task"):
            lines += ["3 1", *(f" {a}  {b}" for a, b in shown[levels].to_numpy())]
            dual_response = f" {task % 2 + 1} 3" if none == 2 else ""
            lines += [f"{shown['position'].iloc[0]} 20{dual_response}"]
    path.write_text("\r\n".join(lines))
    return path

"""Answers as a plain program holds them, and back."""

import numpy as np
import pandas as pd
import pytest
from combinations import RESPONSES, data_of, kinds_for

import bayespref as bp
from bayespref.models.problem import Problem
from bayespref.models.programs import plain_program_of


def choices(kind="choices", **options):
    table = data_of(kind).to_frame()
    if "none" in options:
        table["chosen"] *= table["task"] % 4 > 0
    if "would_buy" in options:
        table["would_buy"] = np.where(table["task"] % 3, "yes", "no")
    return bp.Choices(table, **options)


def in_the_same_orders(response, tasks, other, cell):
    """With normal errors, another answer may lie in another block. So sort each list in place."""
    data = response.plain_part(tasks, np.arange(len(cell))).data
    ends = np.cumsum(data["block_listed"] * data["block_orders"])
    blocks = []
    for size, block in zip(
        data["block_listed"], np.split(data["listed"] - 1, ends[:-1]), strict=True
    ):
        orders = []
        for task in tasks.task[block.reshape(size, -1)[0]]:
            slots = np.flatnonzero(tasks.task == task)
            orders.append(slots[np.argsort(-other.place[slots], kind="stable")][:size])
        blocks.append(np.ravel(orders, "F"))
    return cell[np.concatenate(blocks)] + 1


STUDIES = {
    f"{kind} {options}": (
        bp.Scale(**options) if kind in kinds_for(bp.Scale()) else bp.Distance(**options),
        lambda kind=kind: data_of(kind),
    )
    for kind, all_options in RESPONSES.items()
    for options in all_options
    if options.get("thresholds", "common") == "common"
} | {
    "none": (bp.Scale(), lambda: choices(none="implicit")),
    "dual response": (bp.Scale(), lambda: choices(would_buy="would_buy")),
    "probit dual response": (bp.Scale(link="probit"), lambda: choices(would_buy="would_buy")),
    **{
        f"probit {kind}": (bp.Scale(link="probit"), lambda kind=kind: data_of(kind))
        for kind in ("choices", "best-worst", "exact ties")
    },
    "nests": (bp.Scale(nests="size"), lambda: data_of("choices")),
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_data_of_other_answers_are_read_as_those_answers(name):
    model, study = STUDIES[name]
    problem = Problem(model, study(), "posterior")
    response = problem.response
    tasks = problem.data.tasks
    cell = problem.slot_cell[problem.tasks.slots_of(problem.merged_into)]
    rng = np.random.default_rng(0)
    values = problem.values(problem.point({})[None] + 0.1)
    scored = problem.scoring(values, tasks, rng).of_draws(slice(1))
    other = tasks.with_answers(response.simulate(*scored, rng))

    answers = response.plain_answers(tasks, cell)
    entries = response.plain_part(other, cell).data[answers.name]
    if "block_listed" in response.plain_part(tasks, cell).data:
        entries = in_the_same_orders(response, tasks, other, cell)
    read = answers.read(entries.astype(float))
    assert answers.name in plain_program_of(problem).data
    assert (other.place != tasks.place).any() or (other.value != tasks.value).any()
    for field in ("place", "pick", "value"):
        np.testing.assert_array_equal(getattr(read, field), getattr(other, field))
    with pytest.raises(bp.DataError):
        answers.read(np.full(len(answers.task), np.nan))


def test_a_profile_that_is_shown_twice_can_be_picked_twice_but_no_more():
    marks = {"chosen": [1, 0, 0, 0], "worst": [0, 0, 0, 1]}
    data = bp.Choices(pd.DataFrame({"task": 1, "size": list("SLSM"), **marks}), item=["size"])
    problem = Problem(bp.Scale(["size"]), data, "posterior")
    large, _, small, _ = problem.slot_cell + 1  # Slots are sorted by their items.
    answers = problem.response.plain_answers(problem.tasks, problem.slot_cell)
    assert answers.read(np.array([small, 0, 0, 0, small, 0, 0])).pick.tolist() == [0, 0, 1, -1]
    with pytest.raises(bp.DataError, match="twice"):
        answers.read(np.array([large, 0, 0, 0, large, 0, 0]))


def test_lists_whose_lengths_depend_on_the_answers_are_refused():
    problem = Problem(bp.Scale(), choices("best-worst", would_buy="would_buy"), "posterior")
    with pytest.raises(bp.DataError, match="depend on the answers"):
        problem.response.plain_answers(problem.tasks, problem.slot_cell)

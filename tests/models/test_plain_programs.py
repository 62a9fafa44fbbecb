"""The plain form of each program against the tuned one, which other tests hold to NumPy."""

import re
from pathlib import Path

import numpy as np
import pytest
from combinations import SCORE_MODELS, any_tuning, data_of, gradients, problems
from support import mostly_slow, pairs_table

import bayespref as bp
from bayespref.core.assembly import STAN_MODELS
from bayespref.engines.as_written import Loaded
from bayespref.engines.base import as_json
from bayespref.models.problem import Problem
from bayespref.models.programs import Form, plain_program_of


def free_sizes(outputs):
    """Sizes that affect nothing else. Their priors may differ between the forms, by a power."""
    if "map_size" in outputs:
        effects = [outputs[name] for name in {"item_effect", "level_effect"} & {*outputs}]
        return [np.linalg.norm(effect.reshape(len(effect), -1), axis=1) for effect in effects]
    return [outputs["effect_size"]] if "effect_size" in outputs else []


def moderate_points(problem, tuning, rng):
    """Stan's own Phi rounds to 0 or 1 far in the tails, where only the tuned form is exact."""
    points = 0.4 * rng.normal(size=(200, problem.size))
    least = problem.fitted(problem.natural(points, tuning)).log_likelihood().min(1)
    return points[np.argsort(-least)[:6] if problem.response.link == "probit" else slice(6)]


def compare_forms(problem, rng):
    """The same posterior or mode, the same likelihood, and a way back to the same points."""
    tuning = any_tuning(problem, rng)
    form = Form(problem, True, tuning)
    points = moderate_points(problem, tuning, rng)
    plain = Loaded(form.program.code, as_json(form.program.data))

    def free(point):
        return plain.model.unconstrain(form.parameters(point))

    outputs = plain.variables(np.array([free(point) for point in points]))
    values = problem.natural(points, tuning)
    back = problem.natural(form.points(outputs), tuning)
    for name, value in values.items():
        np.testing.assert_allclose(back[name], value, atol=1e-7, err_msg=name)
    assert not form.redefined(outputs, points)
    scoring = problem.scoring(values, problem.data.tasks, rng)
    name, expected = problem.mixture.pointwise(scoring.log_likelihood, values)
    np.testing.assert_allclose(outputs[name], expected, rtol=1e-6, atol=1e-6)

    density = np.array([plain.model.log_prob_grad(free(point))[0] for point in points])
    if problem.method == "posterior":
        moves = 1e-6 * np.eye(problem.size)
        for n, point in enumerate(points):
            here = free(point)
            density[n] += np.linalg.slogdet([(free(point + move) - here) / 1e-6 for move in moves])[
                1
            ]
    elif problem.method == "ml":
        bare = plain.without_model().model
        density -= [bare.log_prob_grad(free(point))[0] for point in points]
    gap = density - gradients(problem, points, tuning=tuning)[0]
    sizes = np.column_stack([np.ones(len(points)), *map(np.log, free_sizes(outputs))])
    left = gap - sizes @ np.linalg.lstsq(sizes, gap)[0]
    assert abs(left).max() < 1e-3, (problem.model, problem.data, problem.method)


@pytest.mark.parametrize(
    "score_model", mostly_slow(SCORE_MODELS, quick_every=120, slow_every=5), ids=repr
)
def test_both_forms_have_the_same_density(score_model):
    rng = np.random.default_rng(0)
    chosen = [
        problem for problem in problems(score_model, ["ml", "map", "posterior"]) if problem.size
    ]
    # Each score model takes other responses, so that between them they meet every one.
    for problem in chosen[SCORE_MODELS.index(score_model) % min(17, len(chosen)) :: 17]:
        compare_forms(problem, rng)


@pytest.mark.parametrize("model", [bp.Scale(), bp.Scale(segments=2)], ids=repr)
def test_both_forms_agree_with_survey_weights_and_a_none_option(model):
    table = data_of("choices").to_frame()
    table["weight"] = 1 + table["subject"] % 3
    table["chosen"] = table["chosen"].astype(int) * (table["task"] % 4 > 0)
    data = bp.Choices(table, weight="weight", none="implicit")
    compare_forms(Problem(model, data, "posterior"), np.random.default_rng(0))


@pytest.mark.parametrize("method", ["map", "posterior"])
def test_both_forms_agree_for_clusters_of_items(method):
    within = [(a + n, b + n, "first") for a in range(6) for b in range(a) for n in (0, 6)]
    problem = Problem(bp.Scale(), bp.Pairs(pairs_table(*4 * within, (0, 6, "first"))), method)
    assert "cluster_effect" in [term.name for term in problem.priors]
    compare_forms(problem, np.random.default_rng(0))


def test_the_readme_shows_a_real_program_and_real_files():
    folder = Path(__file__).parents[2] / "stan_models"  # Its links are within the repository.
    readme = (folder / "README.md").read_text("utf-8")
    model = bp.Scale(item_residual=False, prior=bp.Prior(named={"item_score": "cauchy(0, 1)"}))
    code = plain_program_of(Problem(model, data_of("pairs"), "posterior")).code
    assert code.endswith(re.findall(r"```stan\n(.*?)```", readme, re.DOTALL)[-1])
    for link in re.findall(r"\]\((?!http)(.*?)\)", readme):
        assert (folder / link).exists(), link


def test_a_plain_file_has_no_macros_and_no_branch_on_the_form():
    for path in (STAN_MODELS / "plain").rglob("*.stan"):
        directives = re.findall(r"^ *%.*", path.read_text("utf-8"), re.MULTILINE)
        assert not re.search(r"\b(macro|import|plain)\b", "\n".join(directives)), path

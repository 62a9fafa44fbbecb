"""The sampler's coordinates change no prior, and make the subjects easy to sample."""

import numpy as np
import pytest
import support
from combinations import add_evidence, data_of, gradients
from scipy import stats

import bayespref as bp
from bayespref.arrays import zero_sum
from bayespref.models.problem import Problem
from bayespref.models.scale.products import lookup_data
from bayespref.parameters import unpack

PRIOR = bp.Prior(scale=2, spread=0.5)


def normal(x, mean=0, sd=1):
    return stats.norm.logpdf(x, mean, sd).sum()


def gamma(spread, mean=0.5):
    return stats.gamma.logpdf(spread, 2, scale=mean / 2).sum()


def student(x):
    return stats.multivariate_t(np.zeros(x.size), 2**2, df=4).logpdf(x.ravel())


def any_shape(x):
    """A uniform direction, and a root mean square that is lognormal(0, 0.1)."""
    size = np.sqrt(np.mean(x**2))
    return stats.lognorm.logpdf(size, 0.1) - (x.size - 1) * np.log(size)


def subjects_of_map(p):
    mean, spread = p["subject_mean"], p["subject_spread"]
    return normal(mean, 0, 2) + gamma(spread) + normal(p["subject"], mean, spread)


def part_worths(p):
    sd, n = p["worth_spread"], len(p["worth_spread"])
    correlation = np.eye(n)
    correlation[np.tril_indices(n, -1)] = p["correlation"]
    correlation += np.tril(correlation, -1).T
    population = stats.multivariate_normal(p["effect"][0], correlation * np.outer(sd, sd))
    lkj = (2 - 1) * np.linalg.slogdet(correlation)[1]
    return normal(p["effect"], 0, 2) + gamma(sd) + lkj + population.logpdf(p["worth"]).sum()


def thresholds(p):
    mean = p["threshold_mean"]
    total = normal(mean[0], 0, 10) + normal(mean[1:], 0, 1.5)
    if "threshold" in p:
        total += gamma(p["threshold_spread"]) + normal(p["threshold"], mean, p["threshold_spread"])
    return total


def scale_with_own_scores(p):
    expected = np.tile(zero_sum(p["effect"][:, 0]), 6)
    own = normal(p["own"][:, 0], expected, p["own_spread"]) + gamma(p["own_spread"])
    return normal(p["effect"], 0, 2) + own


DOCUMENTED = {
    "ideal points": (
        bp.IdealPoint(dims=3, prior=PRIOR),
        "pairs",
        lambda p: student(p["item_effect"]) + subjects_of_map(p),
    ),
    "ideal points, own thresholds": (
        bp.IdealPoint(thresholds="subject", prior=PRIOR),
        "ratings",
        lambda p: student(p["item_effect"]) + subjects_of_map(p) + thresholds(p),
    ),
    "vectors": (
        bp.Vector(prior=PRIOR),
        "ratings",
        lambda p: (
            any_shape(p["item_effect"])
            + normal(p["item_centre"], 0, 2)
            + subjects_of_map(p)
            + thresholds(p)
        ),
    ),
    "own scores, order effect and ties": (
        bp.Scale(individual=True, order_effect=True, prior=PRIOR),
        "tied pairs",
        lambda p: scale_with_own_scores(p) + normal(np.r_[p["order_effect"], p["log_tie"]], 0, 2),
    ),
    "own scores of ratings": (
        bp.Scale(individual=True, prior=PRIOR),
        "ratings",
        lambda p: scale_with_own_scores(p) + thresholds(p),
    ),
    "part-worths": (
        bp.Scale(["size", "price"], individual=True, prior=PRIOR),
        "choices",
        part_worths,
    ),
    "weights": (
        bp.Additive(["size", "tone"], prior=PRIOR),
        "weak ties",
        lambda p: (
            sum(map(any_shape, np.split(p["effect"], 2)))
            + normal(p["weight_mean"], 0, 2)
            + gamma(p["weight_spread"])
            + normal(p["weight"], p["weight_mean"], p["weight_spread"])
        ),
    ),
    "INDSCAL, dispersions": (
        bp.Distance(
            subject_weights=True, error="multiplicative", dispersion="subject", prior=PRIOR
        ),
        "similarities",
        lambda p: (
            any_shape(p["item_effect"])
            + normal(p["log_exponent"], 1, 1)
            + gamma(p["weight_spread"])
            + normal(p["weight"], 0, p["weight_spread"])
            + gamma(p["dispersion_spread"], 0.3)
            + normal(p["dispersion"], 0, p["dispersion_spread"])
        ),
    ),
}


def parameters(problem, points):
    """What the manual gives priors for, by draw."""
    raw = unpack(points, problem.shapes)
    found = {name: block for name, block in raw.items() if block.size}
    for one in problem.learned_populations:
        del found[one.free], found[f"{one.name}_log_spread"]
        found |= {one.name: one.rows(raw), f"{one.name}_spread": one.spread(raw)}
        if one.widens:
            found[one.widens] = one.widened(raw)
        if found.pop("worth_correlation", None) is not None:
            sd = one.spread(raw)
            correlation = one.covariance(raw) / sd[:, None] / sd[..., None]
            found["correlation"] = correlation[:, *np.tril_indices(sd.shape[1], -1)]
    return found


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_prior_is_the_documented_one_whatever_the_tuning(name):
    model, kind, log_prior = DOCUMENTED[name]
    problem, rng = Problem(model, data_of(kind), "posterior"), np.random.default_rng(0)
    add_evidence(problem, rng)

    def documented(point):
        moves = 1e-6 * np.eye(len(point))
        found = parameters(problem, point + np.vstack([0 * point, moves, -moves]))
        flat = np.hstack([one.reshape(len(one), -1) for one in found.values()])
        jacobian = np.subtract(*np.split(flat[1:], 2)) / 2e-6
        return (
            log_prior({key: one[0] for key, one in found.items()}) + np.linalg.slogdet(jacobian)[1]
        )

    points = 0.7 * rng.normal(size=(4, problem.size))
    gap = gradients(problem, points, likelihood="none")[0] - list(map(documented, points))
    assert np.ptp(gap) < 1e-5


@pytest.mark.parametrize("name", DOCUMENTED)
def test_rows_can_be_held_while_their_coordinates_change(name):
    model, kind, _ = DOCUMENTED[name]
    problem, rng = Problem(model, data_of(kind), "posterior"), np.random.default_rng(0)
    raw = unpack(rng.normal(size=(3, problem.size)), problem.shapes)
    add_evidence(problem, rng)
    for population in problem.learned_populations:
        held = population.holding(population.rows(raw), raw)
        np.testing.assert_allclose(held[population.free], raw[population.free], atol=1e-8)


def incomplete_study(kind, n_dims):
    """120 simulated subjects, who each answer a different number of tasks."""
    rng = np.random.default_rng(0)
    items, people = 0.8 * rng.normal(size=(9, n_dims)), 0.8 * rng.normal(size=(120, n_dims))
    score = people @ items.T if kind is bp.Vector else support.ideal_point_scores(people, items)
    table = support.simulated_rankings(score, rng, size=4, n_tasks=8)
    return bp.Rankings(table[table["task"] // 120 <= 2 + table["subject"] % 6])


@pytest.mark.parametrize("kind, n_dims", [(bp.IdealPoint, 2), (bp.Vector, 3)])
def test_subjects_follow_the_items(kind, n_dims):
    """Without that, these chains take long trajectories and still need several draws for one."""
    with support.any_warnings():
        post = bp.sample(kind(n_dims), incomplete_study(kind, n_dims), draws=200, seed=0, starts=2)
    assert post.diagnostics.min_ess_bulk > 0.4 * 800
    assert post.idata.sample_stats["n_steps"].mean() < 32


def test_looking_scores_up_gives_the_plain_products():
    rng = np.random.default_rng(0)
    design = np.hstack([np.eye(4)[rng.integers(4, size=600)] for _ in range(4)])
    subject, worth = np.repeat(np.arange(10), 60), rng.normal(size=(16, 10))
    data = lookup_data(design, subject)
    rows, columns = (np.r_[0, data[name]] for name in ("last_combination", "last_worth"))
    total = 0
    for g, entry in enumerate(data["cell_entry"]):
        own = slice(columns[g], columns[g + 1])
        table = data["combination_design"][rows[g] : rows[g + 1], own] @ worth[own]
        total += table.ravel("F")[entry - 1]
    assert data["n_groups"] > 1
    np.testing.assert_allclose(total, (design * worth.T[subject]).sum(1))
    assert lookup_data(rng.normal(size=(600, 2)), subject) == {}

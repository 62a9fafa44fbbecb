"""Every prior in docs/models.md, stated again with SciPy, against the Stan programs."""

from dataclasses import replace

import numpy as np
import pytest
import support
from combinations import any_tuning, data_of, gradients
from scipy import stats
from scipy.linalg import block_diag

import bayespref as bp
from bayespref.core.arrays import zero_sum, zero_sum_basis
from bayespref.core.parameters import unpack
from bayespref.models.problem import Problem

PRIOR = bp.Prior(scale=2, spread=0.5)
EXACT = {"item_residual": False}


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


def held_size(x):
    """For a mode, which the size must not move: no pull but towards a mean square of 1."""
    return normal(np.log(np.mean(x**2)) / 2, 0, 0.1)


def subjects_of_map(p):
    mean = p["subject_mean"]
    spread = p["subject_spread"]
    return normal(mean, 0, 2) + gamma(spread) + normal(p["subject"], mean, spread)


def part_worths(p, n_contrasts):
    """`n_contrasts` has each feature's levels less one."""
    sd = p["worth_spread"]
    n = len(p["worth_spread"])
    correlation = np.eye(n)
    correlation[np.tril_indices(n, -1)] = p["correlation"]
    correlation += np.tril(correlation, -1).T
    total = (2 - 1) * np.linalg.slogdet(correlation)[1]
    stretches = []
    log_stretch = list(p.get("worth_log_stretch", []))
    for feature_sd in np.split(sd, np.cumsum(n_contrasts)[:-1]):
        k = len(feature_sd)
        size = np.sqrt(np.mean(feature_sd**2))
        total += gamma(size)
        stretch = np.eye(1)
        if k > 1:  # With the Jacobian from the spreads to their size and their squares' shares.
            total += stats.dirichlet.logpdf(feature_sd**2 / (k * size**2), [(n + 3) / 2] * k)
            total += np.log(feature_sd).sum() - (2 * k - 1) * np.log(size)
            by_level = [log_stretch.pop(0) for _ in range(k + 1)]
            basis = zero_sum_basis(k + 1)
            total += normal(by_level, 0, 0.7)
            stretch = basis.T @ np.diag(np.exp(by_level)) @ basis
        stretches.append(stretch * np.sqrt(k / np.sum(stretch**2)))
    root = block_diag(*stretches) * sd
    population = stats.multivariate_normal(np.zeros(n), root @ correlation @ root.T)
    return total + normal(p["effect"], 0, 2) + population.logpdf(p["worth"] - p["effect"][0]).sum()


def residuals(p):
    return normal(p["item"], 0, p["item_spread"]) + stats.lognorm.logpdf(p["item_spread"], 1).sum()


def bend(x):
    return stats.multivariate_t(np.zeros(x.size), 0.15**2, df=4).logpdf(x)


def thresholds(p):
    mean = p["threshold_mean"]
    total = normal(mean[0], 0, 10) + normal(mean[1:], 0, 1.5)
    if "threshold" in p:
        total += gamma(p["threshold_spread"]) + normal(p["threshold"], mean, p["threshold_spread"])
    if "zero" in p:
        total += gamma(p["zero_spread"], 1) + normal(p["zero"], mean[0], p["zero_spread"])
    return total


def scale_with_own_scores(p):
    expected = np.tile(zero_sum(p["effect"][:, 0]), 6)
    of_subjects = normal(p["own"][:, 0], expected, p["own_spread"]) + gamma(p["own_spread"])
    return normal(p["effect"], 0, 2) + of_subjects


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
        lambda p: any_shape(p["item_effect"]) + subjects_of_map(p) + thresholds(p),
    ),
    "vectors, common thresholds": (
        bp.Vector(thresholds="common", prior=PRIOR),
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
        bp.Scale(["size", "price"], individual=True, prior=PRIOR, **EXACT),
        "choices",
        lambda p: part_worths(p, [2, 1]),
    ),
    "part-worths with a level": (
        bp.Scale(["price"], individual=True, prior=PRIOR, **EXACT),
        "ratings",
        lambda p: part_worths(p, [1, 1]) + thresholds(p),
    ),
    "part-worths by contrast": (
        bp.Scale(
            ["size", "price"], individual=True, prior=replace(PRIOR, exchangeable=False), **EXACT
        ),
        "choices",
        lambda p: part_worths(p, [1, 1, 1]),
    ),
    "free scores": (bp.Scale(), "pairs", residuals),
    "residuals and a bend": (
        bp.Scale(["dose"], prior=bp.Prior(2)),
        "pairs",
        lambda p: normal(p["effect"], 0, 2) + bend(p["bend_free"]) + residuals(p),
    ),
    "own effects": (
        bp.Additive(["size", "tone"], "effects", prior=PRIOR),
        "choices",
        lambda p: part_worths(p, [2, 2]),
    ),
    "features of both sides": (
        bp.Scale(["size"], ["age"], prior=bp.Prior(2), **EXACT),
        "ratings",
        lambda p: normal(p["effect"], 0, 2) + normal(p["level_slope"], 0, 2) + thresholds(p),
    ),
    "simple additive": (
        bp.Additive(["size", "tone"], "none", prior=bp.Prior(2)),
        "pairs",
        lambda p: normal(p["effect"], 0, 2),
    ),
    "order statistics": (
        bp.OrderStatistics(prior=bp.Prior(2)),
        "pairs",
        lambda p: normal(p["effect"], 0, 2),
    ),
    "vectors of fixed subjects": (
        bp.Vector(fixed_subjects=support.frame(np.eye(6, 2)), prior=bp.Prior(2)),
        "pairs",
        lambda p: student(p["item_effect"]),
    ),
    "ideal points among fixed items": (
        bp.IdealPoint(
            fixed_items=support.frame(np.eye(10, 2)), dispersion="estimated", prior=PRIOR
        ),
        "pairs",
        lambda p: subjects_of_map(p) + normal(p["dispersion_level"], 0, 5),
    ),
    "distances": (bp.Distance(prior=bp.Prior(2)), "tetrads", lambda p: student(p["item_effect"])),
    "weights of fixed axes": (
        bp.Distance(fixed_items=support.frame(np.eye(10, 2)), subject_weights=True, prior=PRIOR),
        "tetrads",
        lambda p: (
            gamma(p["weight_spread"])
            + normal(p["weight"], 0, p["weight_spread"])
            + normal(p["log_typical_weight"], 0, 5)
        ),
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


def parameters(problem, points, tuning=None):
    """What the manual gives priors for, by draw."""
    raw = problem.centred(unpack(points, problem.shapes), tuning)
    found = {name: block for name, block in raw.items() if block.size}
    for population in problem.learned_populations:
        del found[population.free], found[f"{population.name}_log_spread"]
        rows = (
            raw[population.free] - population.expected(raw)
            if population.name == "item"
            else raw[population.free]
        )
        found |= {population.name: rows, f"{population.name}_spread": population.spread(raw)}
        if population.widens:
            found[population.widens] = population.widened(raw)
        if population.name == "worth" and found.pop("worth_correlation", None) is not None:
            # The priors are on the spreads and correlations before any stretch.
            plain = population.plain_form.to_plain(raw)
            rows = plain["correlation_factor"]
            found["correlation"] = (rows @ rows.mT)[:, *np.tril_indices(population.shape[1], -1)]
            found["worth_spread"] = plain["worth_spread"]
    return found


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_prior_is_the_documented_one_whatever_the_tuning(name):
    model, kind, log_prior = DOCUMENTED[name]
    problem = Problem(model, data_of(kind), "posterior")
    rng = np.random.default_rng(0)
    tuning = any_tuning(problem, rng)

    def documented(point):
        moves = 1e-6 * np.eye(len(point))
        found = parameters(problem, point + np.vstack([0 * point, moves, -moves]), tuning)
        flat = np.hstack([value.reshape(len(value), -1) for value in found.values()])
        jacobian = np.subtract(*np.split(flat[1:], 2)) / 2e-6
        return (
            log_prior({key: value[0] for key, value in found.items()})
            + np.linalg.slogdet(jacobian)[1]
        )

    points = 0.7 * rng.normal(size=(4, problem.size))
    gap = gradients(problem, points, likelihood="none", tuning=tuning)[0] - list(
        map(documented, points)
    )
    assert np.ptp(gap) < 1e-5


@pytest.mark.parametrize(
    "model, kind, scale, spread",
    [
        (bp.Scale(individual=True), "pairs", 2.5, "lognormal(0, 1)"),
        (bp.Scale(["size"], individual=True), "pairs", 2.5, "lognormal(0, 1)"),
        (bp.Additive(["size"]), "pairs", 2.5, 1),
        (bp.Vector(), "pairs", 1, 1),
        (bp.IdealPoint(), "pairs", 1, 1),
        (bp.Distance(subject_weights=True), "tetrads", 2, 0.5),
        (bp.OrderStatistics(), "pairs", 2.5, None),
    ],
    ids=str,
)
def test_the_default_scales_and_spreads(model, kind, scale, spread):
    if isinstance(spread, str):
        prior = bp.Prior(scale, named={"subject_spread": spread})
    else:
        prior = bp.Prior(scale, spread)
    default, stated = (
        Problem(variant, data_of(kind), "posterior")
        for variant in (model, replace(model, prior=prior))
    )
    points = np.random.default_rng(0).normal(size=(2, default.size))
    np.testing.assert_allclose(*(gradients(problem, points)[0] for problem in (default, stated)))


AT_THE_MODE = {
    "part-worths": lambda p: normal(p["effect"], 0, 2) + normal(p["worth_free"], p["effect"], 0.5),
    "own scores of ratings": lambda p: (
        normal(p["effect"], 0, 2)
        + normal(p["own_free"][:, 0], np.tile(zero_sum(p["effect"][:, 0]), 6), 0.5)
        + thresholds(p)
    ),
    "vectors": lambda p: (
        held_size(p["item_effect"])
        + normal(p["subject_mean"], 0, 2)
        + normal(p["subject_free"], p["subject_mean"], 0.5)
        + normal(p["zero_free"], p["threshold_mean"][0], 1)
        + thresholds(p)
    ),
    "ideal points, own thresholds": lambda p: (
        normal(np.r_[p["item_effect"].ravel(), p["subject_mean"]], 0, 2)
        + normal(p["subject_free"], p["subject_mean"], 0.5)
        + normal(p["threshold_free"], p["threshold_mean"], 0.5)
        + thresholds(p)
    ),
    "weights": lambda p: (
        sum(map(held_size, np.split(p["effect"], 2)))
        + normal(p["weight_mean"], 0, 2)
        + normal(p["weight_free"], p["weight_mean"], 0.5)
    ),
    "INDSCAL, dispersions": lambda p: (
        held_size(p["item_effect"])
        + normal(p["log_exponent"], 1, 1)
        + normal(p["weight_free"], 0, 0.5)
        + normal(p["dispersion_free"], 0, 0.3)
    ),
    "distances": lambda p: normal(p["item_effect"], 0, 2),
}


@pytest.mark.parametrize("name", AT_THE_MODE)
def test_map_holds_each_spread_and_takes_a_normal_for_each_t(name):
    model, kind, _ = DOCUMENTED[name]
    problem = Problem(model, data_of(kind), "map")
    points = 0.7 * np.random.default_rng(0).normal(size=(4, problem.size))
    found = parameters(problem, points)
    stated = [AT_THE_MODE[name]({key: value[n] for key, value in found.items()}) for n in range(4)]
    assert np.ptp(gradients(problem, points, likelihood="none")[0] - stated) < 1e-8


def test_coefficients_of_a_map_share_out_its_spread():
    """Each of p standardised coefficients has the scale, or the spread, over the root of p."""
    model = bp.IdealPoint(2, ["size", "price"], ["age", "group"], prior=PRIOR, **EXACT)
    problem = Problem(model, data_of("pairs"), "map")
    points = np.random.default_rng(0).normal(size=(4, problem.size))
    values = problem.natural(points)
    price = support.item_table(10)["price"]
    age = support.subject_table(6)["age"]
    stated = [
        normal(gamma * np.c_[[1, 1, 1, price.std(ddof=0)]], 0, 2 / 3**0.5)
        + normal(alpha * np.c_[[age.std(ddof=0), 1, 1]], 0, 0.5 / 2**0.5)
        + normal(subjects.mean(0), 0, 2)
        for gamma, alpha, subjects in zip(
            values["gamma"], values["alpha"], values["subject_coords"], strict=True
        )
    ]
    assert np.ptp(gradients(problem, points, likelihood="none")[0] - stated) < 1e-8


@pytest.mark.parametrize(
    ("n_subjects", "n_each", "family"),
    [(60, 1, "gamma"), (40, 1, "lognormal"), (60, 3, "lognormal")],
)
def test_many_people_with_one_ranking_each_get_the_narrower_prior(n_subjects, n_each, family):
    rng = np.random.default_rng(0)
    table = support.simulated_rankings(rng.normal(size=(n_subjects, 5)), rng, 5, n_each)
    problem = Problem(bp.Scale(individual=True), bp.Rankings(table), "posterior")
    assert problem.priors[-1].distribution.family == family

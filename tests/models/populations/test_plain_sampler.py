"""Default posteriors against the manual's models, written plainly and sampled with Stan's defaults.

The data are simulated. Nothing here shares code or coordinates with bayespref's programs.
"""

import numpy as np
import pandas as pd
import pytest
import stanli
import support

import bayespref as bp
from bayespref.results.diagnostics import convergence

N_SUBJECTS = 12
N_ITEMS = 6
ITEMS = support.item_table(N_ITEMS)
PAIRS = np.array(np.triu_indices(N_ITEMS, 1))

# Each defines u, the scores as subjects by things, and `spread`, from standard normal z.
LEARNED_SIZE = "size2 ~ scaled_inv_chi_square(4, {}); to_vector(raw) ~ std_normal();"
CENTRED = "matrix[J, 2] b = sqrt(size2) * (raw - rep_matrix(rep_row_vector(1.0 / J, J) * raw, J));"
SCORE_MODELS = {
    "ideal points": (
        "matrix[J, 2] raw; real<lower=0> size2; row_vector[2] mu; matrix[I, 2] z;",
        CENTRED + "for (i in 1:I) for (j in 1:J) u[i, j] = -dot_self(mu + spread * z[i] - b[j]);",
        LEARNED_SIZE.format(1) + "mu ~ std_normal(); spread ~ gamma(2, 2);",
    ),
    "vectors": (
        "matrix[J, 2] raw; row_vector[2] mu; row_vector[2] centre; matrix[I, 2] z;",
        """matrix[J, 2] b = raw - rep_matrix(rep_row_vector(1.0 / J, J) * raw, J);
        b = b / sqrt(dot_self(to_vector(b)) / (2 * (J - 1))) + rep_matrix(centre, J);
        u = (rep_matrix(mu, I) + spread * z) * b';""",
        """to_vector(raw) ~ std_normal(); mu ~ std_normal(); centre ~ std_normal();
        spread ~ gamma(2, 2);""",
    ),
    "own scores": (
        "row_vector[J] mu; matrix[I, J] z;",
        "u = rep_matrix(mu, I) + spread * z;",
        "mu ~ normal(0, 2.5); spread ~ lognormal(0, 1);",
    ),
    "part-worths": (
        "row_vector[2] mu; real<lower=0> other; real<lower=0, upper=1> half_r; matrix[I, 2] z;",
        """real r = 2 * half_r - 1;
        u = (rep_matrix(mu, I) + z * [[spread, r * other], [0, sqrt(1 - r^2) * other]]) * x';""",
        """mu ~ normal(0, 2.5); spread ~ lognormal(0, 1); other ~ lognormal(0, 1);
        half_r ~ beta(2, 2);""",
    ),
    "weights": (
        "vector[3] raw; row_vector[2] mu; real<lower=0> other; matrix[I, 2] z;",
        """vector[3] shape = (raw - mean(raw)) / sqrt(mean(square(raw - mean(raw))));
        u = (mu[1] + spread * col(z, 1)) * shape[level]'
            + (mu[2] + other * col(z, 2)) * col(x, 2)';""",
        "raw ~ std_normal(); mu ~ normal(0, 2.5); spread ~ gamma(2, 2); other ~ gamma(2, 2);",
    ),
    "INDSCAL": (
        "matrix[J, 2] raw; real<lower=0> size2; matrix[I, 2] z;",
        CENTRED
        + """matrix[I, 2] w = exp(spread * (z - rep_matrix(rep_row_vector(1.0 / I, I) * z, I)));
        u = -sqrt(w * square(b[one] - b[two])');""",
        LEARNED_SIZE.format(2) + "spread ~ gamma(2, 4);",
    ),
}
COMPARED = "target += sum(log_inv_logit(to_vector(u)[winner] - to_vector(u)[loser]));"
RATED = """
    vector[2] cut = middle + [-0.5, 0.5]' * gap;
    middle ~ normal(0, 10); gap ~ lognormal(0, 1.5);
    rating ~ ordered_logistic(to_vector(u)[winner], cut);"""


def plain_draws(name, table, n_things):
    parameters, scores, priors = SCORE_MODELS[name]
    is_rated = "rating" in table
    code = f"""
    data {{ int I; int J; int T; int N; array[N] int winner; array[N] int loser;
      array[N] int rating; matrix[J, 2] x; array[J] int level;
      array[15] int one; array[15] int two; }}
    parameters {{ real<lower=0> spread; {parameters}
      {"real middle; real<lower=0> gap;" if is_rated else ""} }}
    transformed parameters {{ matrix[I, T] u; {{ {scores} }} }}
    model {{ to_vector(z) ~ std_normal(); {priors} {RATED if is_rated else COMPARED} }}"""
    x = np.column_stack([ITEMS["price"], ITEMS["tone"] == "b"])
    data = {
        "I": N_SUBJECTS,
        "J": N_ITEMS,
        "T": n_things,
        "N": len(table),
        **{side: table[side] * N_SUBJECTS + table["subject"] + 1 for side in ("winner", "loser")},
        "rating": table.get("rating", table["subject"]),
        "x": (x - x.mean(0)) / x.std(0),
        "level": pd.factorize(ITEMS["size"])[0] + 1,
        "one": PAIRS[0] + 1,
        "two": PAIRS[1] + 1,
    }
    model = stanli.Model(
        stan_code=code, data={key: np.asarray(value).tolist() for key, value in data.items()}
    )
    fit = model.sample(seed=1, samples=2500, delta=0.95, refresh=0)
    return fit["u"]


def study(name):
    """The model, its data, the same as a table for the plain program, and the things scored."""
    rng = np.random.default_rng(1)
    items = 0.8 * rng.normal(size=(N_ITEMS, 2))
    people = 0.8 * rng.normal(size=(N_SUBJECTS, 2))
    score = support.ideal_point_scores(people, items)
    if name == "vectors":
        table = support.simulated_ratings(people @ items.T, rng, (-0.5, 0.5), repeats=2)
        sides = table.assign(winner=table["item"], loser=0)
        return bp.Vector(thresholds="common"), bp.Ratings(table), sides, N_ITEMS
    if name == "INDSCAL":
        weights = np.exp(0.5 * people)
        score = -support.distances(2 * items, weights)[:, *PAIRS]
    table = support.simulated_pairs(score, rng).sample(140, random_state=0)
    won = table["outcome"] == "first"
    table["winner"], table["loser"] = np.where(
        won, *[table[["first", "second"]].T, table[["second", "first"]].T]
    )
    if name == "INDSCAL":
        shown = dict(
            zip("abcd", [*PAIRS[:, table["first"]], *PAIRS[:, table["second"]]], strict=True)
        )
        data = bp.Similarities.from_tetrads(table.assign(**shown))
        return bp.Distance(subject_weights=True), data, table, PAIRS.shape[1]
    model = {
        "ideal points": bp.IdealPoint(link="logit"),
        "own scores": bp.Scale(individual=True),
        "part-worths": bp.Scale(["price", "is_b"], individual=True, item_residual=False),
        "weights": bp.Additive(["size", "tone"]),
    }[name]
    features = ITEMS.assign(is_b=1 * (ITEMS["tone"] == "b"))
    return model, bp.Pairs(table.drop(columns=["winner", "loser"]), items=features), table, N_ITEMS


def own_draws(post, n_things):
    problem = post._problem
    values = post._values
    subject, thing = np.indices((N_SUBJECTS, n_things)).reshape(2, -1)
    cells = type(problem.cells)(subject, *(PAIRS[:, thing] if n_things > N_ITEMS else [thing]))
    tasks = problem.tasks
    rosters = [
        problem._roster(labels, table, labels, None)[0]
        for labels, table in (
            (tasks.subjects, post.data.subject_table),
            (tasks.items, post.data.item_table),
        )
    ]
    values = values | problem.structure.extend(values, *rosters, cells, np.random.default_rng(0))
    return problem.structure.scores(values, cells).reshape(-1, N_SUBJECTS, n_things)


def quantities(score):
    """Each centred score and its square, and how much the subjects differ."""
    score = support.centred(score)
    between = np.log(score.var(1).mean(1))[:, None]
    flat = score.reshape(len(score), -1)
    return np.hstack([flat, flat**2, between, between**2])


def mean_and_error(draws):
    return draws.mean(0), draws.std(0) / np.sqrt(
        convergence(draws.reshape(4, -1, draws.shape[1]))[1]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", SCORE_MODELS)
def test_the_posterior_is_that_of_a_plain_sampler(name):
    model, data, table, n_things = study(name)
    with support.any_warnings():  # So few judgments can leave a map with several modes.
        post = bp.sample(model, data, draws=2500, seed=0)
    ours, our_error = mean_and_error(quantities(own_draws(post, n_things)))
    plain, plain_error = mean_and_error(quantities(plain_draws(name, table, n_things)))
    z = (ours - plain) / np.hypot(our_error, plain_error)
    assert abs(z).max() < 4.5 and np.sqrt(np.mean(z**2)) < 1.6

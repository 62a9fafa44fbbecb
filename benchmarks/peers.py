"""The same posteriors in PyMC (sampled by nutpie) and NumPyro, with the same likelihood and priors.

They get what a competent user would give them: vectorised code, a start from an SVD, the rotation
pinned on the best-spread axis with its Jacobian, and the better of the centred and non-centred
forms. Each returns draws to be aligned, its divergences, and the seconds spent compiling.
"""

import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import helmert

CHAINS = 4


@dataclass
class MapData:
    subject: np.ndarray
    winner: np.ndarray
    loser: np.ndarray
    design: np.ndarray
    item_start: np.ndarray
    subject_start: np.ndarray


def map_data(table, features=None):
    subject = pd.factorize(table["subject"], sort=True)[0]
    sides, labels = pd.factorize(pd.concat([table["first"], table["second"]]), sort=True)
    first, second = sides.reshape(2, -1)
    winner, loser = np.where(table["outcome"] == "first", [first, second], [second, first])
    design = helmert(len(labels)).T
    if features is not None:
        columns = features.loc[labels].to_numpy(float)
        design = (columns - columns.mean(0)) / columns.std(0) / np.sqrt(columns.shape[1])
    net = np.zeros((subject.max() + 1, len(labels)))
    np.add.at(net, (subject, winner), 1)
    np.add.at(net, (subject, loser), -1)
    left, _, right = np.linalg.svd(net - net.mean(0), full_matrices=False)
    start = np.linalg.lstsq(design, right[:2].T * np.sqrt(len(labels)))[0]
    # In this basis the start is diagonal, so pinning entry [0, 1] at 0 holds the rotation firmly.
    basis, sizes, turn = np.linalg.svd(start)
    subjects = left[:, :2] * np.sqrt(len(net)) @ turn.T
    return MapData(subject, winner, loser, design @ basis, np.eye(*start.shape) * sizes, subjects)


def _free_entries(data):
    return np.delete(np.arange(data.item_start.size), 1)


def _with_nutpie(model, start, names, target_accept, seed):
    import nutpie

    began = time.perf_counter()
    jittered = set() if start else None
    compiled = nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=jittered)
    compiling = time.perf_counter() - began
    trace = nutpie.sample(
        compiled,
        chains=CHAINS,
        draws=1000,
        seed=seed,
        target_accept=target_accept,
        progress_bar=False,
    )
    draws = [trace.posterior[name].to_numpy() for name in names]
    return draws, int(trace.sample_stats["diverging"].sum()), compiling


def pymc_map(data, target_accept, seed):
    import pymc as pm
    import pytensor.tensor as pt

    free = _free_entries(data)
    n = data.item_start.size
    with pm.Model() as model:
        effect = pm.Flat("effect", shape=len(free))
        pm.Potential(
            "prior", -0.5 * (4 + n) * pt.log1p(pt.sum(effect**2) / 4) + pt.log(abs(effect[0]))
        )
        items = pm.Deterministic(
            "items", data.design @ pt.zeros(n)[free].set(effect).reshape((-1, 2))
        )
        mean = pm.Normal("mean", 0, 1, shape=2)
        spread = pm.Gamma("spread", 2, 2)
        subjects = pm.Normal("subjects", mean, spread, shape=data.subject_start.shape)
        score = -((subjects[:, None] - items) ** 2).sum(2).flatten()
        row = data.subject * len(data.design)
        lead = score[row + data.winner] - score[row + data.loser]
        pm.Potential("likelihood", pt.log(0.5 * pt.erfc(-lead / 2)).sum())
    start = {"effect": data.item_start.ravel()[free], "subjects": data.subject_start}
    return _with_nutpie(model, start, ["items", "subjects"], target_accept, seed)


def _numpyro():
    import numpyro

    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    return numpyro


def _with_numpyro(model, start, names, target_accept, seed):
    import jax
    from numpyro.infer import MCMC, NUTS, init_to_value

    kernel = NUTS(
        model, target_accept_prob=target_accept, init_strategy=init_to_value(values=start)
    )
    mcmc = MCMC(kernel, num_warmup=500, num_samples=1000, num_chains=CHAINS, progress_bar=False)
    mcmc.run(jax.random.key(seed))
    draws = mcmc.get_samples(group_by_chain=True)
    divergences = int(mcmc.get_extra_fields()["diverging"].sum())
    return [np.asarray(draws[name]) for name in names], divergences, 0.0


def numpyro_map(data, target_accept, seed):
    numpyro = _numpyro()
    import jax
    import jax.numpy as jnp
    from numpyro import distributions as dist

    free = _free_entries(data)
    n = data.item_start.size

    def model():
        effect = numpyro.sample(
            "effect", dist.ImproperUniform(dist.constraints.real, (), (len(free),))
        )
        numpyro.factor(
            "prior", -0.5 * (4 + n) * jnp.log1p(effect @ effect / 4) + jnp.log(abs(effect[0]))
        )
        items = numpyro.deterministic(
            "items", data.design @ jnp.zeros(n).at[free].set(effect).reshape(-1, 2)
        )
        mean = numpyro.sample("mean", dist.Normal(jnp.zeros(2), 1))
        spread = numpyro.sample("spread", dist.Gamma(2, 2))
        subjects = numpyro.sample(
            "subjects", dist.Normal(mean, spread).expand(data.subject_start.shape)
        )
        score = -((subjects[:, None] - items) ** 2).sum(2).ravel()
        row = data.subject * len(data.design)
        lead = score[row + data.winner] - score[row + data.loser]
        numpyro.factor("likelihood", jnp.log(0.5 * jax.scipy.special.erfc(-lead / 2)).sum())

    start = {"effect": data.item_start.ravel()[free], "subjects": data.subject_start}
    start |= {"mean": np.zeros(2), "spread": 1.0}
    return _with_numpyro(model, start, ["items", "subjects"], target_accept, seed)


def _camera_design(table, features):
    """Subjects by rows by coded features, and tasks by alternatives of what was chosen."""
    brand = helmert(5).T[pd.factorize(table["brand"], sort=True)[0]]
    numeric = table[features[1:]]
    design = np.hstack([brand, (numeric - numeric.mean()) / numeric.std()])
    by_subject = design.reshape(table["subject"].nunique(), -1, design.shape[1])
    return by_subject, table["chosen"].to_numpy().reshape(-1, 5)


def numpyro_camera(table, features, target_accept, seed):
    numpyro = _numpyro()
    import jax
    import jax.numpy as jnp
    from numpyro import distributions as dist

    design, chosen = _camera_design(table, features)
    n_subjects, _, n_worths = design.shape

    def model():
        mean = numpyro.sample("mean", dist.Normal(jnp.zeros(n_worths), 2.5))
        spread = numpyro.sample("spread", dist.Gamma(2, 2).expand([n_worths]))
        factor = spread[:, None] * numpyro.sample("factor", dist.LKJCholesky(n_worths, 2))
        z = numpyro.sample("z", dist.Normal(0, 1).expand([n_subjects, n_worths]))
        worth = numpyro.deterministic("worth", mean + z @ factor.T)
        score = jnp.einsum("irt,it->ir", design, worth).reshape(chosen.shape)
        numpyro.factor("likelihood", (score * chosen).sum() - jax.nn.logsumexp(score, 1).sum())

    return _with_numpyro(model, {}, ["mean", "worth"], target_accept, seed)


def bayesm(table, features, seed):
    """One chain's part-worths, with its first half dropped, and the seconds that it took."""
    coded = pd.get_dummies(table[features], drop_first=True, dtype=int)
    with tempfile.TemporaryDirectory() as folder:
        rows = Path(folder, "rows.csv")
        draws = Path(folder, "draws")
        pd.concat([table[["subject", "task", "chosen"]], coded], axis=1).to_csv(rows, index=False)
        script = Path(__file__).with_name("bayesm.R")
        seconds = subprocess.check_output(["Rscript", script, rows, draws, str(seed)], text=True)
        worths = np.fromfile(draws).reshape(1, -1, coded.shape[1] * table["subject"].nunique())
    return worths, float(seconds)


def xlogit(table, features, seed):
    """The seconds of a mixed logit by simulated ML, and whether it converged.

    Its worths are uncorrelated normals, integrated with 200 Halton draws.
    """
    from xlogit import MixedLogit

    coded = pd.get_dummies(table[features], drop_first=True, dtype=float)
    model = MixedLogit()
    began = time.perf_counter()
    model.fit(
        coded,
        table["chosen"],
        list(coded),
        alts=table.groupby("task").cumcount(),
        ids=table["task"],
        panels=table["subject"],
        randvars=dict.fromkeys(coded, "n"),
        n_draws=200,
        random_state=seed,
        verbose=0,
    )
    return time.perf_counter() - began, bool(model.convergence)


def pymc_camera(table, features, target_accept, seed):
    import pymc as pm

    design, chosen = _camera_design(table, features)
    n_subjects, _, n_worths = design.shape
    with pm.Model() as model:
        mean = pm.Normal("mean", 0, 2.5, shape=n_worths)
        factor = pm.LKJCholeskyCov("factor", n=n_worths, eta=2, sd_dist=pm.Gamma.dist(2, 2))[0]
        worth = pm.Deterministic(
            "worth", mean + pm.Normal("z", shape=(n_subjects, n_worths)) @ factor.T
        )
        score = (design * worth[:, None]).sum(2).reshape(chosen.shape)
        pm.Potential("likelihood", (score * chosen).sum() - pm.math.logsumexp(score, axis=1).sum())
    return _with_nutpie(model, {}, ["mean", "worth"], target_accept, seed)

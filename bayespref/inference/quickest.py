"""`fit`: a healthy posterior of any model, by the quickest method that gives one.

It tries the approximation wherever that serves, and samples if it does not, or if it fails.
"""

from concurrent.futures import Executor

from bayespref.data import Judgments
from bayespref.inference.approximation import approximate_problem
from bayespref.inference.running import RunOptions, announced
from bayespref.inference.sampler import Plan
from bayespref.inference.sampling import sample_problem
from bayespref.models import Model
from bayespref.models.approximable import reason_against
from bayespref.models.base import as_modelled
from bayespref.models.problem import Problem
from bayespref.results import Posterior
from bayespref.results.diagnostics import LEAST_ESS, PoorApproximation


def fit(
    model: Model,
    data: Judgments,
    *,
    seed: int | None = None,
    engine: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Fit a model, by the quickest method that gives a healthy posterior. Ctrl-C stops it.

    That is `approximate` where it serves the model and passes its checks, and otherwise `sample`.
    The posterior's summary says which it was, and so does a line after the progress bar.

    Args:
        model: What to fit, such as `Scale()` or `IdealPoint(dims=2)`.
        data: The judgments, such as `Pairs` or `Choices`.
        seed: Makes the result repeatable.
        engine: "stanli" or "cmdstan". By default BAYESPREF_ENGINE, or else "stanli".
        executor: Where to run the chains and the subjects. By default on this machine's cores.
        progress: Whether to show a progress bar. By default only in a terminal or notebook.

    Returns:
        A `Posterior`.

    Warns:
        FitWarning: If even sampling gave no healthy posterior, with what to try; or if there are
            several modes.

    Examples:
        >>> post = bp.fit(bp.Scale(), bp.datasets.issues(), seed=1)
        >>> post.items["score"].idxmax(), post.diagnostics.ok
        ('healthcare', True)
    """
    options = RunOptions.checked(seed, engine, executor, progress)
    problem = Problem(model, as_modelled(model, data), "posterior")
    problem.check_design()
    with options.with_one_bar() as with_bar:
        posterior = _approximated(problem, with_bar) or sample_problem(problem, with_bar, Plan())
    method = "a checked approximation" if posterior.is_approximate else "sampling"
    options.say(f"Fitted by {method}.")
    return announced(posterior)


def _approximated(problem: Problem, options: RunOptions) -> Posterior | None:
    if not problem.size or reason_against(problem):
        return None
    try:
        posterior = approximate_problem(problem, options, None)
    except PoorApproximation:
        return None
    # Where subjects share all parameters, sampling is quick too, so no less precision will do.
    is_rough = not problem.has_own_scores and posterior.diagnostics.min_ess_bulk < LEAST_ESS
    return None if is_rough else posterior

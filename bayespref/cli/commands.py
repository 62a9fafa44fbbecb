"""What each command does."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayespref import datasets
from bayespref.cli.arguments import (
    COLUMN_FLAGS,
    DATA_FLAGS,
    FILE_FLAGS,
    FIT_FLAGS,
    MODEL_FLAGS,
    MODELS,
    READERS,
    Flags,
    flag_of,
)
from bayespref.data import Judgments
from bayespref.errors import listing, warn
from bayespref.inference import optimize, sample, stan_program
from bayespref.models import IdealPoint, Model, Prior
from bayespref.plots import plot_map
from bayespref.reading.files import read_expecting
from bayespref.reporting import report
from bayespref.results import Fit, load

Options = dict[str, Any]
_TABLES = ("items.csv", "subjects.csv", "coefficients.csv")


def demo(options: Options) -> None:
    from matplotlib.figure import Figure

    data = datasets.analgesics()
    posterior = sample(IdealPoint(item_features=data.item_table.feature_names()), data, seed=1)
    print(posterior.summary())
    figure = Figure(figsize=(7, 6.4), layout="constrained")
    plot_map(posterior, ax=figure.subplots())
    figure.savefig(options["out"], dpi=150)
    print(f"\nWrote the map to {options['out']}")


def fit(options: Options) -> None:
    model, data, method, folder = _model(options), _data(options), options["method"], options["out"]
    settings = _given(options, FIT_FLAGS)
    _require_applicable(
        settings, [sample if method == "posterior" else optimize], f"--method {method}"
    )
    _require_no_input_is_replaced(options, *_TABLES, "report.html", "fit.nc")
    if settings.get("init", "random") not in ("rational", "random"):
        settings["init"] = load(settings["init"])
    folder.mkdir(parents=True, exist_ok=True)  # Before the fit, which may take a while.
    result: Fit = (
        sample(model, data, **settings)
        if method == "posterior"
        else optimize(model, data, method=method, **settings)
    )
    result.save(folder / "fit.nc")
    tables = result.export(folder)
    stale = [name for name in _TABLES if (folder / name).exists() and folder / name not in tables]
    if stale:
        warn(f"{folder} also holds {listing(stale)}, which this fit did not write.")
    page = report(
        result, folder / "report.html", title=options.get("title", Path(options["file"]).stem)
    )
    print(result.summary())
    print(f"\nWrote {', '.join(path.name for path in [page, *tables])} and fit.nc to {folder}")


def stan(options: Options) -> None:
    program = stan_program(_model(options), _data(options), options["method"])
    _require_no_input_is_replaced(options, "model.stan", "data.json")
    written = program.write(options["out"])
    print(f"Wrote {' and '.join(path.name for path in written)} to {options['out']}")


def _require_no_input_is_replaced(options: Options, *outputs: str) -> None:
    written = {(options["out"] / name).resolve() for name in outputs}
    for name in options.keys() & {"file", "items", "subjects", "fixed_items", "fixed_subjects"}:
        if Path(options[name]).resolve() in written:
            raise ValueError(f"The results would replace {options[name]}. Choose another --out.")


def _given(options: Options, flags: Flags) -> Options:
    return {name: options[name] for name in flags if name in options}


def _require_applicable(given: Options, takers: list[Callable[..., object]], choice: str) -> None:
    accepted = {name for taker in takers for name in inspect.signature(taker).parameters}
    for name in given:
        if name not in accepted:
            raise ValueError(f"{flag_of(name)} does not apply to {choice}.")


def _model(options: Options) -> Model:
    kind, given = MODELS[options["model"]], _given(options, MODEL_FLAGS)
    prior = Prior(given.pop("prior_scale", None), given.pop("prior_spread", None))
    _require_applicable(given, [kind.__init__], f"--model {options['model']}")
    if options["model"].startswith("additive") and "factors" not in given:
        raise ValueError(f"--model {options['model']} needs --factors.")
    return kind(**given, prior=prior)


def _data(options: Options) -> Judgments:
    reader, columns = READERS[options["data"]], _given(options, COLUMN_FLAGS)
    given, reading = columns | _given(options, DATA_FLAGS), _given(options, FILE_FLAGS)
    parameters = inspect.signature(reader).parameters
    is_tally = given.pop("one_subject_each", False)
    if "unordered" in given and "ordered" in parameters:
        given["ordered"] = not given.pop("unordered")
    _require_applicable(given, [reader], f"--data {options['data']}")
    if options["data"] == "rating-frequencies" and "levels" not in given:
        raise ValueError("--data rating-frequencies needs --levels.")
    if len(given.get("item", ())) == 1:
        given["item"] = given["item"][0]
    source = options["file"]
    if reading and options["data"] == "preflib":
        raise ValueError(f"{flag_of(next(iter(reading)))} does not apply to --data preflib.")
    if reading:
        named = [
            name for one in columns.values() for name in ([one] if isinstance(one, str) else one)
        ]
        source = read_expecting(source, [*parameters, *named], **reading)
        for table in given.keys() & {"items", "subjects"}:
            alike = {name: reading[name] for name in reading.keys() & {"decimal"}}
            given[table] = read_expecting(given[table], [table[:-1]], **alike)
    data = reader(source, **given)
    return data.one_subject_each() if is_tally else data

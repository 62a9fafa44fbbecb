"""What each command does."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from textwrap import fill

from bayespref import datasets
from bayespref.checks import compare_segments
from bayespref.cli import answers, deliverables, outputs, questions
from bayespref.cli.designing import design
from bayespref.cli.flags import ANSWER_FLAGS, FIT_FLAGS, REPORT_FLAGS, flag_of
from bayespref.cli.inputs import (
    Options,
    data_of,
    given_flags,
    require_applicable,
    settle_files,
    study_of,
)
from bayespref.cli.rehearsal import rehearse
from bayespref.data import Judgments
from bayespref.drawing.images import image_of
from bayespref.errors import warn
from bayespref.inference import StanProgram, approximate, optimize, sample, stan_program
from bayespref.models import IdealPoint, Model
from bayespref.plots import plot_map
from bayespref.results import Fit, Posterior, folders, load
from bayespref.results.writing import write_whole

__all__ = ["ask", "demo", "design", "example", "fit", "stan"]


def demo(options: Options) -> None:
    data = datasets.analgesics()
    posterior = sample(IdealPoint(item_features=data.item_table.feature_names()), data, seed=1)
    print(posterior.summary())
    image = image_of(partial(plot_map, posterior), 6.4, form=options["out"].suffix[1:] or "png")
    print(f"\nWrote the map to {write_whole(options['out'], image)}")


def example(options: Options) -> None:
    catalogue = datasets.catalogue()
    tables = {Path(f"{name}.csv"): datasets.path(name).read_bytes() for name in options["names"]}
    for file, content in tables.items():
        if file.exists() and file.read_bytes() != content:
            raise FileExistsError(f"This folder already has another {file}. Move it away first.")
    for file, content in tables.items():
        write_whole(file, content)
    for name, source, caveat in catalogue.loc[options["names"] or slice(None)].itertuples():
        title = f"Wrote {name}.csv" if tables else name
        print(fill(f"{title}: {source}. {caveat}", 100, subsequent_indent="    "))


def fit(options: Options) -> None:
    settle_files(options)
    (model, data) = study_of(options)
    method = options["method"]
    settings = given_flags(options, FIT_FLAGS)
    is_drawn = method in ("posterior", "approximate")
    if method == "approximate" and options.keys() & {"code", "plain", "compare_segments"}:
        raise ValueError(
            "--code, --plain and --compare-segments do not apply to --method approximate."
        )
    program = _own_program(model, data, options)
    drawn: Callable[..., Fit] = approximate if method == "approximate" else sample
    ways: tuple[Callable[..., Fit], Callable[..., Fit]]
    ways = (program.sample, program.optimize) if program else (drawn, optimize)
    choice = f"--method {method}" + " with --code or --plain" * bool(program)
    require_applicable(settings, ways[not is_drawn], choice)
    inputs = outputs.inputs_of(options)
    answers.check_flags(options)
    if is_drawn and options.keys() & {"cluster", "g_squared"}:
        raise ValueError("--cluster and --g-squared apply to --method ml or map.")
    if not is_drawn and "prior_sensitivity" in options:
        raise ValueError("--prior-sensitivity applies to --method posterior or approximate.")
    for name in sorted(options.keys() & {"profile", "classify", "compare_segments"}):
        if "segments" not in options:
            raise ValueError(f"{flag_of(name)} needs --segments.")
    for name in options.keys() & {"evaluate", "classify"}:
        options[name] = data_of(options | {"file": options[name]})
    if settings.get("init", "random") not in ("rational", "random"):
        settings["init"] = load(settings["init"])
    deliverables.check_flags(model, data, options)
    rehearse(model, data, options)
    options.setdefault("title", Path(Path(options["file"]).name.removesuffix(".gz")).stem)
    with folders.opened(options["out"], "overwrite" in options) as folder:
        outputs.require_room_for_fit(folder, model, options, inputs)
        result: Fit
        if program:
            result = ways[not is_drawn](**settings)
        elif "compare_segments" in options:
            table, fits = compare_segments(model, data, method=method, **settings)
            options["compare_segments"] = table
            result = fits[table.index[0]]
        elif is_drawn:
            result = drawn(model, data, **settings)
        else:
            result = optimize(model, data, method=method, **settings)
        outputs.write_fit(folder, result, options)


def _own_program(model: Model, data: Judgments, options: Options) -> StanProgram | None:
    if not options.keys() & {"code", "plain"}:
        return None
    if "compare_segments" in options:
        raise ValueError(
            "--compare-segments fits the built-in programs, so it takes no --code or --plain."
        )
    program = stan_program(model, data, options["method"], plain="plain" in options)
    if "code" not in options:
        return program
    return program.with_code(Path(options["code"]).expanduser().read_text(encoding="utf-8-sig"))


def ask(options: Options) -> None:
    if not options.keys() & {*ANSWER_FLAGS, "report"} - {"cluster"}:
        raise ValueError("Ask something, such as --importance or --market FILE. See --help.")
    idle = options.keys() & REPORT_FLAGS.keys() if "report" not in options else set()
    idle -= {"people", "judgment", "segment_names", "price"} if "findings" in options else set()
    for name in sorted(idle - ({"price"} if "best_products" in options else set())):
        raise ValueError(f"{flag_of(name)} needs --report.")
    inputs = outputs.inputs_of(options)
    answers.check_flags(options)
    result = questions.clustered(load(options["fit"]), options)
    deliverables.check_flags(result.model, result.data, options)
    if isinstance(result, Posterior) and result.is_approximate:
        print("These answers come from an approximate posterior.")
    for doubt in result.warnings:
        warn(doubt)
    if "out" not in options:
        answers.show(questions.tables_for(result, options))
        return
    with folders.opened(options["out"], "overwrite" in options) as folder:
        outputs.write_answers(folder, result, options, inputs)


def stan(options: Options) -> None:
    settle_files(options)
    program = stan_program(*study_of(options), options["method"], plain="plain" in options)
    outputs.require_no_input_is_lost(options["out"], program.files, outputs.inputs_of(options))
    written = program.write(options["out"], overwrite="overwrite" in options)
    print(f"Wrote {' and '.join(path.name for path in written)} to {options['out']}")

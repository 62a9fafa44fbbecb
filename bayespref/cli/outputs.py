"""What a command writes into its folder. No input is lost, and no fit."""

import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import pandas as pd

from bayespref.claims.phrases import joined
from bayespref.cli import answers, deliverables, questions
from bayespref.cli.deliverables import REPORT, WORKBOOK
from bayespref.cli.inputs import Options
from bayespref.models import Model
from bayespref.results import Fit, tables_of
from bayespref.results.fit import SEGMENT_TABLES, csv_files, fingerprint_of
from bayespref.results.folders import Folder

_FIT = "fit.nc"
_INPUTS = (
    *("file", "items", "subjects", "fixed_items", "fixed_subjects", "design", "answers", "labels"),
    *("market", "known", "cost", "evaluate", "classify", "code"),
)


def inputs_of(options: Options) -> list[Path]:
    given = (options.get(name) for name in _INPUTS)
    return [Path(path).expanduser() for path in given if isinstance(path, str)]


def require_no_input_is_lost(folder: Path, names: Iterable[str], inputs: list[Path]) -> None:
    at_risk = {(folder / name).resolve() for name in names}
    for path in inputs:
        if path.resolve() in at_risk:
            raise ValueError(f"The results would replace {path}. Choose another --out.")


def require_room_for_fit(
    folder: Folder, model: Model, options: Options, inputs: list[Path]
) -> None:
    names = {_FIT, REPORT, "items.csv", "coefficients.csv", *_names_of_answers(options)}
    if model.differs_by_subject:
        names.add("subjects.csv")
    if model.n_segments:
        names.update(SEGMENT_TABLES)
    require_no_input_is_lost(folder.path, [*names, *folder.of_other_fits()], inputs)
    folder.require_room(names)


def write_fit(folder: Folder, fit: Fit, options: Options) -> None:
    """The fit is saved first, so that nothing that fails later costs it."""
    try:
        fit = questions.clustered(fit, options)
    finally:
        _save(folder, fit)
    try:
        _write_results(folder, fit, options)
    except OSError as error:
        raise OSError(f"{error}. The fit is saved as {folder.path / _FIT}.") from None


def _save(folder: Folder, fit: Fit) -> None:
    try:
        folder.add(_FIT, fingerprint_of(fit), fit.save)
    except OSError as error:
        spare = Path(tempfile.mkdtemp(prefix="bayespref-")) / _FIT
        fit.save(spare)
        raise OSError(f"{error}. The fit was saved as {spare} instead.") from None


def _write_results(folder: Folder, fit: Fit, options: Options) -> None:
    fingerprint = fingerprint_of(fit)
    stale = folder.remove_other_fits(fingerprint)
    written = folder.add_all(csv_files(tables_of(fit)), fingerprint)
    print(fit.summary())
    asked: dict[str, pd.DataFrame] = {}
    try:
        asked = questions.tables_for(fit, options)
    finally:  # A faulty question does not cost the report.
        write = partial(deliverables.write_report, fit, asked, options)
        written.insert(0, folder.add(REPORT, fingerprint, write))
    names = [path.name for path in written + _write_asked(folder, fit, asked, options)]
    print(f"\nWrote {joined([*names, _FIT])} to {folder.path}")
    if gone := [name for name in stale if name not in names]:
        print(f"Removed {joined(gone)} of the earlier fit")


def write_answers(folder: Folder, fit: Fit, options: Options, inputs: list[Path]) -> None:
    fingerprint = fingerprint_of(fit)
    names = _names_of_answers(options) | ({REPORT} if "report" in options else set())
    require_no_input_is_lost(folder.path, [*names, *folder.of_other_fits(fingerprint)], inputs)
    folder.require_no_other_fit(fingerprint)
    folder.require_room(names)
    asked = questions.tables_for(fit, options)
    folder.remove_other_fits(fingerprint)
    written = _write_asked(folder, fit, asked, options)
    if "report" in options:
        write = partial(deliverables.write_report, fit, asked, options)
        written.append(folder.add(REPORT, fingerprint, write))
    print(f"\nWrote {', '.join(path.name for path in written)} to {folder.path}")


def _names_of_answers(options: Options) -> set[str]:
    return answers.file_names(options) | ({WORKBOOK} if "excel" in options else set())


def _write_asked(
    folder: Folder, fit: Fit, asked: dict[str, pd.DataFrame], options: Options
) -> list[Path]:
    answers.show(asked)
    fingerprint = fingerprint_of(fit)
    written = folder.add_all(answers.files(fit, asked, options), fingerprint)
    if "excel" in options:
        write = partial(deliverables.write_workbook, fit, asked, options)
        written.append(folder.add(WORKBOOK, fingerprint, write))
    return written

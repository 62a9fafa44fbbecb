"""The commands, and the flags that each takes."""

import argparse
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

from bayespref.cli.flags import (
    ANSWER_FLAGS,
    COLUMN_FLAGS,
    DATA_FLAGS,
    DENIALS,
    DESIGN_FLAGS,
    FILE_FLAGS,
    FIT_FLAGS,
    MODEL_FLAGS,
    MODELS,
    PLAIN_FLAG,
    POWER_FLAGS,
    READERS,
    REPORT_FLAGS,
    STUDY_FLAGS,
    Flags,
    flag_of,
)
from bayespref.cli.help import study_help
from bayespref.core.parameters import METHODS
from bayespref.errors import suggestion
from bayespref.version import __version__

_EXAMPLES = """examples:
  bayespref fit judgments.csv --data pairs --model ideal-point --dims 2 --out results
  bayespref fit survey.xlsx --data choices --item brand price --model scale \\
      --item-features brand price --individual --out results"""


class _Parser(argparse.ArgumentParser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self._words = [part for word in args or () for part in word.split("=", 1)]
        return super().parse_known_args(args, namespace)

    def format_help(self) -> str:
        """That of a study is about the --data and --model given, wherever --help stands."""
        if "--data" not in self._option_string_actions or "--help-all" in self._words:
            return super().format_help()
        given = dict(pairwise(self._words))
        formatter = self._get_formatter()
        formatter.add_usage(self.usage, [], [])
        formatter.add_text(self.description)
        return study_help(
            formatter, self._actions, given.get("--data"), given.get("--model"), self.epilog
        )

    def error(self, message: str) -> NoReturn:
        unknown = re.match(r"unrecognized arguments: (--\S+)", message)
        known = [
            flag_of(name)
            for name in COLUMN_FLAGS
            | DATA_FLAGS
            | MODEL_FLAGS
            | FIT_FLAGS
            | ANSWER_FLAGS
            | REPORT_FLAGS
        ]
        hint = suggestion(unknown[1], known) if unknown else ""
        self.exit(2, f"bayespref: error: {' '.join(message.split())}.{hint} See --help.\n")


def _path(text: str) -> Path:
    return Path(text).expanduser()  # A shell leaves the ~ of --out=~/results.


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="bayespref", description="Scales, maps and part-worths from judgments.")
    top.add_argument("--version", action="version", version=f"bayespref {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="fit the analgesics example and draw its map")
    demo.add_argument(
        "--out", type=_path, default="analgesics_map.png", help="default: %(default)s"
    )

    example = commands.add_parser("example", help="copy example tables into this folder")
    example.add_argument("names", metavar="NAME", nargs="*", help="without any, list them all")

    fit = _study_parser(
        commands,
        "fit",
        (*METHODS, "approximate"),
        help="fit a model to a file, and write a report",
        description="Writes report.html, CSV tables and the saved fit (fit.nc) into DIR.",
        epilog=_EXAMPLES,
    )
    _add_flags(fit, "fitting", FIT_FLAGS)
    _add_flags(fit, "answers, which are printed and written to DIR", ANSWER_FLAGS | STUDY_FLAGS)
    _add_flags(fit, "the report", REPORT_FLAGS)
    # As for ask, though a fit writes its report anyway.
    fit.add_argument("--report", action="store_true", help=argparse.SUPPRESS)
    ask = commands.add_parser(
        "ask",
        help="put questions to a saved fit",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    ask.add_argument("fit", metavar="FIT", help="the fit.nc of an earlier run")
    ask.add_argument("--out", type=_path, metavar="DIR", help="also write the answers here")
    ask.add_argument(
        "--overwrite",
        help="replace files in DIR that bayespref did not write, or wrote for another fit",
        action="store_true",
    )
    ask.add_argument(
        "--report", help="also write report.html, with these answers", action="store_true"
    )
    _add_flags(ask, "answers", ANSWER_FLAGS)
    _add_flags(ask, "the report", REPORT_FLAGS)
    _add_flags(
        ask, "reading the market", {name: FILE_FLAGS[name] for name in ("encoding", "decimal")}
    )
    stan = _study_parser(
        commands,
        "stan",
        help="write the Stan program and data of a fit",
        description="Writes model.stan and data.json into DIR, for plain cmdstanpy or stanli.",
    )
    _add_flags(stan, "the program", PLAIN_FLAG)
    _add_design(commands)
    return top


def _add_design(commands: Any) -> None:
    design = commands.add_parser(
        "design",
        help="make a questionnaire, and find the sample size",
        description="FILE has the columns feature, level and optionally worth; or a column of "
        "levels for each feature; or a column item, for a MaxDiff or pairs. A design that is made "
        "already, with a column task, is summed up.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    design.add_argument("file", metavar="FILE", help="the features and levels, or the items")
    design.add_argument("--out", type=_path, metavar="CSV", help="the design's file")
    design.add_argument("--overwrite", help="replace another file", action="store_true")
    design.add_argument("--picture", type=_path, metavar="PNG", help="also draw its balance")
    design.add_argument("--pilot", metavar="FIT", help="take the worths from this fit.nc")
    _add_flags(design, "the design", DESIGN_FLAGS)
    _add_flags(design, "power, which needs worths", POWER_FLAGS)
    _add_flags(design, "reading the file, where it is ambiguous", FILE_FLAGS)


def _study_parser(
    commands: Any, name: str, methods: Sequence[str] = METHODS, **texts: str
) -> argparse.ArgumentParser:
    """A command that takes a file of judgments and a model."""
    study = commands.add_parser(
        name,
        usage=f"bayespref {name} FILE --data KIND --model MODEL --out DIR [options]",
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, 2, 34),
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
        **texts,
    )
    study.add_argument("--help-all", action="help", help="describe every flag, and exit")
    # It is required, but may have been taken by a flag (see inputs.settle_files).
    formats = (
        "CSV, TSV, JSON lines, xlsx, xls, ods, Parquet, SPSS sav, PrefLib or cho; packed or not"
    )
    study.add_argument("file", metavar="FILE", help=formats).required = False
    study.add_argument(
        "--data",
        required=True,
        choices=READERS,
        metavar="KIND",
        help=", ".join(READERS),
    )
    study.add_argument(
        "--model", required=True, choices=MODELS, metavar="MODEL", help=", ".join(MODELS)
    )
    study.add_argument(
        "--out", required=True, type=_path, metavar="DIR", help="the folder for results"
    )
    study.add_argument(
        "--overwrite",
        help="replace files in DIR that bayespref did not write, or wrote for another fit",
        action="store_true",
    )
    study.add_argument(
        "--method", choices=methods, default="posterior", help="default: %(default)s"
    )
    _add_flags(study, "columns (each defaults to the flag's own name)", COLUMN_FLAGS)
    _add_flags(study, "data", DATA_FLAGS)
    _add_flags(study, "model", MODEL_FLAGS)
    _add_flags(study, "reading the file, where it is ambiguous", FILE_FLAGS)
    return study


def _add_flags(command: argparse.ArgumentParser, title: str, flags: Flags) -> None:
    group = command.add_argument_group(title)
    for name, (text, form) in flags.items():
        group.add_argument(flag_of(name), help=text, **form)
        if name in DENIALS and flags[name] in (COLUMN_FLAGS | DATA_FLAGS).values():
            text, value = DENIALS[name]
            denial = flag_of(f"no_{name}")
            group.add_argument(denial, help=text, dest=name, action="store_const", const=value)

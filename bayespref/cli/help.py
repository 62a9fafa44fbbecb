"""The help of a study's command: the few flags that matter, and the rest by --data and --model."""

import argparse
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from textwrap import fill

from bayespref.cli.flags import (
    ANSWER_FLAGS,
    COLUMN_FLAGS,
    DATA_FLAGS,
    FILE_FLAGS,
    FIT_FLAGS,
    MODEL_FLAGS,
    MODELS,
    READERS,
    REPORT_FLAGS,
    STUDY_FLAGS,
)

_MAIN = ("file", "data", "model", "out", "method", "seed", "help", "help_all")
_UNDER_OTHER_NAMES = {"ordered": ["unordered"], "prior": ["prior_scale", "prior_spread"]}


def study_help(
    formatter: argparse.HelpFormatter,
    actions: Sequence[argparse.Action],
    data: str | None,
    model: str | None,
    examples: str | None,
) -> str:
    """Flags that are not described are still named."""
    by_name: dict[str, list[argparse.Action]] = {}
    for action in actions:
        by_name.setdefault(action.dest, []).append(action)
    seen = set()

    def section(title: str, described: Sequence[str] = (), **rows: Iterable[str]) -> None:
        lines = []
        for label, own in rows.items():
            names = [name for name in own if name in by_name]
            shown = [action for name in names for action in by_name[name]]
            flags = " ".join(flag for action in shown for flag in action.option_strings)
            indents = {"initial_indent": f"{label:22}", "subsequent_indent": " " * 22}
            lines += [fill(flags, 96, break_on_hyphens=False, **indents)] * bool(names)  # type: ignore[arg-type]
            seen.update(names)
        formatter.start_section(title)
        formatter.add_arguments(action for name in described for action in by_name.get(name, ()))
        formatter.add_text("\n".join(lines) or None)
        formatter.end_section()
        seen.update(described)

    section("what most studies need", _MAIN)
    formatter.add_text(examples)
    for flag, chosen, takers, flags in (
        ("--data", data, READERS, COLUMN_FLAGS | DATA_FLAGS),
        ("--model", model, MODELS, MODEL_FLAGS),
    ):
        taken = _taken(takers, flags)
        if chosen in taken:
            section(f"flags of {flag} {chosen}", taken[chosen])
            continue
        usual = [one for one in flags if 2 * sum(one in own for own in taken.values()) > len(taken)]
        rows = {kind: [one for one in own if one not in usual] for kind, own in taken.items()}
        section(f"flags by {flag}, which --help describes once that is given", most=usual, **rows)
    groups = {
        "answers": ANSWER_FLAGS | STUDY_FLAGS,
        "report": REPORT_FLAGS,
        "fitting": FIT_FLAGS,
        "files": FILE_FLAGS,
    }
    rest = {label: [name for name in own if name not in seen] for label, own in groups.items()}
    rest["others"] = [name for name in by_name if name not in seen.union(*rest.values())]
    section("further flags, which --help-all describes", **rest)
    return formatter.format_help()


def _taken(
    takers: Mapping[str, Callable[..., object]], flags: Iterable[str]
) -> dict[str, list[str]]:
    found = {}
    for kind, taker in takers.items():
        names = list(
            inspect.signature(taker.__init__ if inspect.isclass(taker) else taker).parameters
        )
        names += [other for name in names for other in _UNDER_OTHER_NAMES.get(name, ())]
        found[kind] = [flag for flag in flags if flag in names]
    return found

"""Blocks as strings, for answers.py until it returns blocks. Nothing else may use this."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from bayespref.reporting.blocks import Block, Facts, Fold, Heading, Table, Text
from bayespref.reporting.rendering import render_blocks


@dataclass(frozen=True)
class Rendered(Block):
    macro = "rendered"
    html: str


def tag(name: str, text: str, kind: str = "") -> str:
    return render_blocks([Heading(text) if name == "h3" else Text(text, kind)])


def facts(named: Mapping[str, object]) -> str:
    return render_blocks([Facts(named)])


def table(frame: pd.DataFrame) -> str:
    return render_blocks([Table(frame)])


def folded(title: str, parts: Iterable[str]) -> str:
    return render_blocks([Fold(title, [Rendered(part) for part in parts])])

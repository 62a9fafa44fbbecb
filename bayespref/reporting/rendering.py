"""The Jinja environment of the report's templates."""

from collections.abc import Iterable
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render_blocks(blocks: Iterable[object]) -> str:
    return str(TEMPLATES.get_template("blocks.html").module.show(blocks))  # type: ignore[attr-defined]

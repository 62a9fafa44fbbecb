"""Stan programs, joined block by block from the files in stan_models/.

Each file is a Jinja template of ordinary Stan blocks, with `% if` lines around its alternatives.
Data, parameters and functions that the chosen statements never mention are left out.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from math import prod
from pathlib import Path
from textwrap import indent
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bayespref.core.distributions import Distribution

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the programs inside the package; a checkout keeps them beside it.
STAN_MODELS = next(
    path for path in (_PACKAGE / "stan_models", _PACKAGE.parent / "stan_models") if path.is_dir()
)

_BLOCK = re.compile(r"^(\w[\w ]*) \{\n(.*?)^\}\n", re.MULTILINE | re.DOTALL)
_FUNCTION = re.compile(r"^/\*\*.*?\*/\n\S[^(]* (\w+)\(.*?^\}\n", re.MULTILINE | re.DOTALL)
_DECLARATION = re.compile(r"(array\[.*?\] )?(\w+)(?:<.*>)?(?:\[(.*)\])? (\w+);")
_OUTPUT = re.compile(
    r"^  (?:array\[.*?\] )?\w+(?:<.*?>)?(?:\[.*?\])? (\w+)(?:;| =| *(?://.*)?$)", re.MULTILINE
)
_ADDS_TO_TARGET = re.compile(r"_lp\(")
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)

Options = tuple[tuple[str, object], ...]


@dataclass(frozen=True)
class Part:
    """A file of stan_models/, the options that choose its statements, and all data it may use."""

    file: str
    options: Mapping[str, object] = field(default_factory=dict)
    data: Mapping[str, Any] = field(default_factory=dict)
    feeds_model: bool = False
    """Whether later parts' targets need its generated quantities, which then come before them."""


@dataclass(frozen=True)
class Declaration:
    array: str
    kind: str
    sizes: str
    name: str

    def shape(self, block: tuple[int, ...]) -> tuple[int, ...]:
        """The shape that Stan gives a block of parameters."""
        if self.array or self.kind in ("matrix", "cholesky_factor_corr"):
            return block
        return () if self.kind == "real" else (prod(block),)


@dataclass(frozen=True)
class Assembled:
    code: str
    data: dict[str, Any]
    parameters: tuple[Declaration, ...]

    @property
    def outputs(self) -> set[str]:
        """The variables that a run of it writes."""
        blocks = dict(_BLOCK.findall(self.code))
        written = ("parameters", "transformed parameters", "generated quantities")
        return {name for block in written for name in _OUTPUT.findall(blocks.get(block, ""))}


def assemble(
    parts: Sequence[Part],
    *,
    with_outputs: bool = False,
    whitened: Mapping[str, int] | None = None,
    named: Mapping[str, Distribution] | None = None,
    plain: bool = False,
    **options: object,
) -> Assembled:
    """Join the parts in order. All of them see each other's options.

    Args:
        with_outputs: Output the transformed parameters and generated quantities. A fit has no
            use for them, and they would slow it down.
        whitened: The sizes of parameters to mix from white ones (see joints/whitening.stan).
        named: The user's priors. A file asks for one by `prior(name, default)`, or for its only
            argument by `number(name, default)`.
        plain: Take each file's textbook form.
    """
    options = {"likelihood": "total"} | options
    options |= {"is_marginal": options["likelihood"] == "marginal"}
    options |= {"plain": plain, "named": tuple(sorted((named or {}).items()))}
    data: dict[str, Any] = {}
    for part in parts:
        options |= part.options
        data |= part.data
    code, declared, parameters = _joined(
        tuple((part.file, part.feeds_model) for part in parts),
        tuple(sorted(options.items())),
        with_outputs,
        tuple((whitened or {}).items()),
    )
    return Assembled(code, {name: data[name] for name in declared}, parameters)


@lru_cache(maxsize=256)
def _joined(
    files: tuple[tuple[str, bool], ...], options: Options, with_outputs: bool, whitened: Options
) -> tuple[str, tuple[str, ...], tuple[Declaration, ...]]:
    context: dict[str, Any] = dict(options)
    context["named"] = named = dict(context["named"])
    context["prior"] = named.get
    context["number"] = lambda name, usual: named[name].arguments[0] if name in named else usual
    texts = [
        _rendered(file, context).replace("generated quantities {", "transformed parameters {")
        if feeds_model
        else _rendered(file, context)
        for file, feeds_model in files
    ]
    if whitened:
        texts = _with_whitening(texts, dict(whitened))
    header = "".join(_BLOCK.split(text)[0] for text in texts)
    blocks: dict[str, list[str]] = {}
    for text in texts:
        for name, body in _BLOCK.findall(text):
            blocks.setdefault(name, []).extend(filter(str.strip, [body]))

    if context["plain"]:  # Its halves are short enough to run on without a gap.
        blocks = {
            name: ["".join(bodies)] if name != "data" else bodies for name, bodies in blocks.items()
        }
    statements = _statements(blocks, with_outputs)
    used = _words("".join(statements.values()))
    functions = _functions_called(used, context)
    parameters = _declarations_used(blocks.get("parameters", []), used)
    data = _declarations_used(blocks["data"], used | _words(parameters))
    ordered = {"functions": functions, "data": data, "parameters": parameters, **statements}
    code = "".join(f"{name} {{\n{body}}}\n" for name, body in ordered.items() if body)
    return header + code, tuple(one.name for one in _declared(data)), _declared(parameters)


def _statements(blocks: dict[str, list[str]], with_outputs: bool) -> dict[str, str]:
    """The blocks that compute. Without outputs, all that is needed moves into the model block."""
    names = ["transformed parameters", "model", "generated quantities"]
    bodies = {name: "\n".join(blocks.get(name, [])) for name in names}
    if not with_outputs:
        return {"model": "\n".join(bodies[name] for name in names[:2])}
    transformed, model, generated = bodies.values()
    if not _ADDS_TO_TARGET.search(transformed):
        return bodies
    # From Stan 2.40 only the model block may call such functions, and stanli has no `jacobian +=`.
    again = "  // The model block's values again, for the output.\n" + _values_only(transformed)
    return {"model": f"{transformed}\n{model}", "generated quantities": f"{again}\n{generated}"}


def _values_only(code: str) -> str:
    """The same statements, without their comments and their additions to the target."""
    bare = re.sub(r"^ *(?:target \+=[^;]*;|//.*)\n| +//.*", "", code, flags=re.MULTILINE)
    return _ADDS_TO_TARGET.sub("_value(", bare)


def _with_whitening(texts: list[str], sizes: dict[str, Any]) -> list[str]:
    """The texts without their declarations of these parameters, after one that defines them."""
    bodies = [body for text in texts for name, body in _BLOCK.findall(text) if name == "parameters"]
    by_name = {one.name: one for one in _declared("".join(bodies))}
    whitening = _rendered(
        "joints/whitening.stan", {"whitened": [by_name[name] for name in sizes], "sizes": sizes}
    )

    def without_them(block: re.Match[str]) -> str:
        lines = block[0].splitlines(keepends=True)
        kept = [line for line in lines if not any(one.name in sizes for one in _declared(line))]
        return "".join(kept if block[1] == "parameters" else lines)

    return [whitening, *(_BLOCK.sub(without_them, text) for text in texts)]


def _functions_called(used: set[str], context: dict[str, Any]) -> str:
    """The functions that these words name, and those that they call, in the library's order."""
    texts = {}
    files = _function_files()
    waiting = list(used & files.keys())
    while waiting:
        name = waiting.pop()
        if name not in texts:
            texts[name] = _function(name, _rendered(files[name], context, strict=False))
            waiting += _words(texts[name]) & files.keys()
    return indent("\n".join(texts[name] for name in files if name in texts), "  ")


def _function(name: str, library: str) -> str:
    texts = {one[1].removesuffix("_lpdf"): one[0] for one in _FUNCTION.finditer(library)}
    if name in texts:
        return texts[name]
    original = name.removesuffix("_value") + "_lp"
    body = _values_only(texts[original].partition("*/\n")[2])
    return f"/** The value of {original}, with nothing added to the target. */\n{body}"


@cache
def _function_files() -> dict[str, str]:
    """Each function that ends in _lp has a twin that ends in _value. The twins come last."""
    files = {
        name.removesuffix("_lpdf"): f"functions/{path.name}"
        for path in sorted((STAN_MODELS / "functions").glob("*.stan"))
        for name in _FUNCTION.findall(path.read_text(encoding="utf-8"))
    }
    return files | {re.sub("_lp$", "_value", name): file for name, file in files.items()}


def _declarations_used(bodies: Iterable[str], used: set[str]) -> str:
    """The declarations of these words and of their sizes. A paragraph's comment goes with them."""
    paragraphs = [one.splitlines(keepends=True) for body in bodies for one in body.split("\n\n")]
    used = set(used)
    kept: list[str] = []
    for lines in reversed(paragraphs):
        own: list[str] = []
        for line in reversed(lines):
            declared = _declared(line)
            if declared[0].name in used if declared else own:
                own.insert(0, line.rstrip() + "\n")
                used |= _words(line)
        if own:
            kept.insert(0, "".join(own))
    return "\n".join(kept)


def _declared(text: str) -> tuple[Declaration, ...]:
    found = _DECLARATION.findall(_COMMENT.sub("", text))
    return tuple(Declaration(*one) for one in found)


def _words(code: str) -> set[str]:
    return set(re.findall(r"[A-Za-z]\w*", _COMMENT.sub("", code)))


def _rendered(file: str, context: dict[str, Any], strict: bool = True) -> str:
    """A file of functions is not `strict`: those that go unused may ask about other options."""
    return _templates(strict).get_template(file).render(context)


@cache
def _templates(strict: bool) -> Environment:
    return Environment(
        loader=FileSystemLoader(STAN_MODELS),
        line_statement_prefix="%",
        keep_trailing_newline=True,
        auto_reload=False,
        **({"undefined": StrictUndefined} if strict else {}),  # type: ignore[arg-type]
    )

"""Stan programs, joined block by block from the files in stan_models/. Its README has the rules."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from math import prod
from pathlib import Path
from textwrap import indent
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bayespref.core.priors import Distribution

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the programs inside the package; a checkout keeps them beside it.
STAN_MODELS = next(
    path for path in (_PACKAGE / "stan_models", _PACKAGE.parent / "stan_models") if path.is_dir()
)

_BLOCK = re.compile(r"^(\w[\w ]*) \{\n(.*?)^\}\n", re.MULTILINE | re.DOTALL)
_BLOCK_OF_PRIORS = re.compile(r"^model \{  // priors\n(.*?)^\}\n", re.MULTILINE | re.DOTALL)
_NAMED_PRIOR = re.compile(r"^( +)(.+) ~ (.+);  // prior(, on the log scale)?: (\w+)$", re.MULTILINE)
_HEADING = re.compile(r"^//.*\n", re.MULTILINE)
_FUNCTION = re.compile(r"^/\*\*.*?\*/\n\S[^(]* (\w+)\(.*?^\}\n", re.MULTILINE | re.DOTALL)
_DECLARATION = re.compile(r"(array\[.*?\] )?(\w+)(?:<.*>)?(?:\[(.*)\])? (\w+);")
_OUTPUT = re.compile(
    r"^  (?:array\[.*?\] )?\w+(?:<.*?>)?(?:\[.*?\])? (\w+)(?:;| =| *(?://.*)?$)", re.MULTILINE
)
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)

_Items = tuple[tuple[str, Any], ...]
"""A dict in a form that can be the key of a cache."""
_Blocks = dict[str, list[str]]
"""By the name of a Stan block, the pieces of its body."""


@dataclass(frozen=True)
class Part:
    """One file's contribution to a program.

    Attributes:
        file: Its path within stan_models/plain/ or stan_models/tuned/.
        options: The values that its directives and placeholders read.
        data: All that it may use. Whatever the program does not declare is left out.
        feeds_model: Whether later parts add its generated quantities to the target. They are then
            made transformed parameters.
    """

    file: str
    options: Mapping[str, object] = field(default_factory=dict)
    data: Mapping[str, Any] = field(default_factory=dict)
    feeds_model: bool = False


@dataclass(frozen=True)
class Declaration:
    """A variable's declaration, such as `array[n] vector[m] x;`, in its four pieces."""

    array: str
    kind: str
    sizes: str
    name: str

    def shape(self, block: tuple[int, ...]) -> tuple[int, ...]:
        """The shape that Stan expects of this variable, given that of its numbers in NumPy."""
        if self.array or self.kind in ("matrix", "cholesky_factor_corr"):
            return block
        return () if self.kind == "real" else (prod(block),)


@dataclass(frozen=True)
class Assembled:
    """A whole program, with the data and the parameters that it declares."""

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
    plain: bool = False,
    has_prior: bool = False,
    learns: bool = False,
    likelihood: str = "total",
    named: Mapping[str, Distribution] | None = None,
    with_outputs: bool = False,
    whitened: Mapping[str, int] | None = None,
    **options: object,
) -> Assembled:
    """Join the parts in order. Each sees these arguments and all the others' options.

    Args:
        plain: Take the files of plain/. Otherwise one of the same name in tuned/ is preferred.
        has_prior: Keep the blocks of priors.
        learns: Whether the populations' spreads are parameters, as in a posterior.
        likelihood: "total", "none", "by_subject", "separate" or "marginal".
        named: The user's priors, which replace those that are tagged with their names.
        with_outputs: Output the transformed parameters and generated quantities. A fit has no
            use for them, and they would slow it down.
        whitened: The sizes of parameters to mix from white ones (see joints/whitening.stan).
    """
    options |= {
        "has_prior": has_prior,
        "learns": learns,
        "likelihood": likelihood,
        "is_marginal": likelihood == "marginal",
    }
    data: dict[str, Any] = {}
    for part in parts:
        options |= part.options
        data |= part.data
    code, data_names, parameters = _joined(
        tuple((part.file, part.feeds_model) for part in parts),
        tuple(sorted(options.items())),
        tuple(sorted((named or {}).items())),
        tuple((whitened or {}).items()),
        plain,
        with_outputs,
    )
    return Assembled(code, {name: data[name] for name in data_names}, parameters)


@lru_cache(maxsize=256)
def _joined(
    files: tuple[tuple[str, bool], ...],
    options: _Items,
    named: _Items,
    whitened: _Items,
    plain: bool,
    with_outputs: bool,
) -> tuple[str, tuple[str, ...], tuple[Declaration, ...]]:
    """A program's text, the names of its data, and the declarations of its parameters."""
    priors = dict(named)
    context = dict(options)
    context |= {"named": priors, "prior_argument": partial(_prior_argument, priors)}
    header = ""
    blocks: _Blocks = {}
    for file, feeds_model in files:
        text = _templates(plain).get_template(file).render(context)
        text = _with_priors(text, context["has_prior"], priors)
        if feeds_model:
            text = text.replace("generated quantities {", "transformed parameters {")
        header += "".join(_HEADING.findall(text))
        for name, bodies in _blocks(text).items():
            blocks.setdefault(name, []).extend(["".join(bodies)] if plain else bodies)
    if whitened:
        _whiten(blocks, dict(whitened))

    gap = "" if plain else "\n"  # Plain halves are short enough to run on.
    statements = _statements(blocks, gap, with_outputs)
    used = _words("".join(statements.values()))
    parameters = _declarations_used([gap.join(blocks.get("parameters", []))], used)
    data = _declarations_used(blocks["data"], used | _words(parameters))
    functions = _functions_called(used, context)
    ordered = {"functions": functions, "data": data, "parameters": parameters, **statements}
    code = header + "".join(f"{name} {{\n{body}}}\n" for name, body in ordered.items() if body)
    return code, tuple(variable.name for variable in _declared(data)), _declared(parameters)


def _blocks(text: str) -> _Blocks:
    blocks: _Blocks = {}
    for name, body in _BLOCK.findall(text):
        if body.strip():
            blocks.setdefault(name, []).append(body)
    return blocks


def _with_priors(text: str, has_prior: bool, named: Mapping[str, Distribution]) -> str:
    """The text with the user's priors in place of those so tagged, or with no priors at all."""

    def statement(tagged: re.Match[str]) -> str:
        margin, variate, usual, on_log_scale, name = tagged.groups()
        if name in named and on_log_scale:
            jacobian = f"{margin}target += {variate};  // the Jacobian"
            return f"{margin}exp({variate}) ~ {named[name]};\n{jacobian}"
        return f"{margin}{variate} ~ {named.get(name, usual)};"

    text = _BLOCK_OF_PRIORS.sub(r"model {\n\1}\n" if has_prior else "", text)
    return _NAMED_PRIOR.sub(statement, text)


def _prior_argument(named: Mapping[str, Distribution], name: str, usual: float) -> float:
    """For a prior whose family is fixed: its only argument."""
    return named[name].arguments[0] if name in named else usual


def _whiten(blocks: _Blocks, sizes: dict[str, int]) -> None:
    """Replace these parameters by white ones, and by statements that mix them from those."""
    lines = "\n".join(blocks["parameters"]).splitlines(keepends=True)
    declared = {variable.name: (variable, line) for line in lines for variable in _declared(line)}
    replaced = {declared[name][1] for name in sizes}
    blocks["parameters"] = ["".join(line for line in lines if line not in replaced)]
    template = _templates(plain=False).get_template("joints/whitening.stan")
    text = template.render(whitened=[declared[name][0] for name in sizes], sizes=sizes)
    for name, bodies in _blocks(text).items():
        blocks[name] = bodies + blocks.get(name, [])


def _statements(blocks: _Blocks, gap: str, with_outputs: bool) -> dict[str, str]:
    """The blocks that compute. Without outputs, all that is needed moves into the model block."""
    names = ["transformed parameters", "model", "generated quantities"]
    bodies = {name: gap.join(blocks.get(name, [])) for name in names}
    transformed, model, generated = bodies.values()
    if not with_outputs:
        return {"model": f"{transformed}\n{model}"}
    if "_lp(" not in transformed:
        return bodies
    # From Stan 2.40 only the model block may call _lp functions, and stanli has no `jacobian +=`.
    again = "  // The model block's values again, for the output.\n" + _values_only(transformed)
    return {"model": f"{transformed}\n{model}", "generated quantities": f"{again}\n{generated}"}


def _values_only(code: str) -> str:
    """The same statements, without their comments and their additions to the target."""
    bare = re.sub(r"^ *(?:target \+=[^;]*;|//.*)\n| +//.*", "", code, flags=re.MULTILINE)
    return bare.replace("_lp(", "_value(")


def _functions_called(used: set[str], context: dict[str, Any]) -> str:
    """The functions that these words name, and those that they call, in the library's order."""
    texts = {}
    files = _function_files()
    waiting = list(used & files.keys())
    while waiting:
        name = waiting.pop()
        if name not in texts:
            library = _function_templates().get_template(files[name]).render(context)
            texts[name] = _function(name, library)
            waiting += _words(texts[name]) & files.keys()
    return indent("\n".join(texts[name] for name in files if name in texts), "  ")


def _function(name: str, library: str) -> str:
    """One function of a file. NAME_value is made from NAME_lp."""
    texts = {found[1].removesuffix("_lpdf"): found[0] for found in _FUNCTION.finditer(library)}
    if name in texts:
        return texts[name]
    original = name.removesuffix("_value") + "_lp"
    body = _values_only(texts[original].partition("*/\n")[2])
    return f"/** The value of {original}, with nothing added to the target. */\n{body}"


@cache
def _function_files() -> dict[str, str]:
    """Each function's file. Those that end in _lp have twins that end in _value, listed last."""
    files = {
        name.removesuffix("_lpdf"): path.name
        for path in sorted((STAN_MODELS / "functions").glob("*.stan"))
        for name in _FUNCTION.findall(path.read_text(encoding="utf-8"))
    }
    return files | {re.sub("_lp$", "_value", name): file for name, file in files.items()}


def _declarations_used(bodies: Iterable[str], used: set[str]) -> str:
    """The declarations of these words and of their sizes. A paragraph's comment goes with them."""
    paragraphs = [paragraph for body in bodies for paragraph in body.split("\n\n")]
    used = set(used)
    kept: list[str] = []
    # Backwards, since a size is declared before the variables that need it.
    for paragraph in reversed(paragraphs):
        lines: list[str] = []
        for line in reversed(paragraph.splitlines()):
            declared = _declared(line)
            is_needed = declared[0].name in used if declared else bool(lines)
            if is_needed:
                lines.insert(0, line.rstrip() + "\n")
                used |= _words(line)
        if lines:
            kept.insert(0, "".join(lines))
    return "\n".join(kept)


def _declared(text: str) -> tuple[Declaration, ...]:
    return tuple(Declaration(*pieces) for pieces in _DECLARATION.findall(_COMMENT.sub("", text)))


def _words(code: str) -> set[str]:
    return set(re.findall(r"[A-Za-z]\w*", _COMMENT.sub("", code)))


_SYNTAX: dict[str, Any] = {
    "line_statement_prefix": "%",
    "keep_trailing_newline": True,
    "auto_reload": False,
}


@cache
def _templates(plain: bool) -> Environment:
    folders = ["plain"] if plain else ["tuned", "plain"]
    loader = FileSystemLoader([STAN_MODELS / folder for folder in folders])
    return Environment(loader=loader, undefined=StrictUndefined, **_SYNTAX)


@cache
def _function_templates() -> Environment:
    """An unknown option is false here, since unused functions may ask about another half's."""
    return Environment(loader=FileSystemLoader(STAN_MODELS / "functions"), **_SYNTAX)

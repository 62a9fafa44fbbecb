"""The sizes with which a Stan program declares its variables."""

import re

_COMMENT = re.compile(r'/\*.*?\*/|//[^\n]*|"[^"\n]*"', re.DOTALL)
_SIZES = r"\[((?:[^\[\]]|\[[^\[\]]*\])*)\]"
_KIND = r"int|real|simplex|\w*vector|\w*matrix|\w*ordered|cholesky_factor_co(?:rr|v)"
_SQUARE = ("cov_matrix", "corr_matrix", "cholesky_factor_cov", "cholesky_factor_corr")


def declared_sizes(code: str, name: str) -> list[str]:
    """The text of the size of each axis of an output, such as "n_items". Empty if none is found."""
    declaration = (
        rf"(?:\barray\s*{_SIZES}\s*)?\b({_KIND})\b\s*(?:<[^;]*?>\s*)?(?:{_SIZES}\s*)?"
        rf"(?:\w+\s*,\s*)*{name}\s*[;=,]"
    )
    found = re.findall(declaration, _COMMENT.sub(" ", code))
    if not found:
        return []
    # An output stays in scope to the end, so any local variable of its name comes before it.
    of_array, kind, of_kind = found[-1]
    sizes = _split(of_kind)
    if kind in _SQUARE and len(sizes) == 1:
        sizes *= 2
    return _split(of_array) + sizes


def _split(sizes: str) -> list[str]:
    """At the commas that are not within a call or an index."""
    return [size.strip() for size in re.split(r",(?![^(\[]*[)\]])", sizes) if size.strip()]

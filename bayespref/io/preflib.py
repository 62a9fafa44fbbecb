"""PrefLib's files of orders: soc, soi, toc and toi."""

import re
from pathlib import Path

from bayespref.core import limits
from bayespref.errors import DataError, quoted
from bayespref.io.files import FilePath, decode, read_bytes
from bayespref.io.formats import numbered_lines

NUMBERS_PER_ROW = 40
"""The memory that an item in an ordering takes while it is read, in units of one number."""
_NUMBER = r"[0-9]{1,9}"
_PLACE = rf"(?:{_NUMBER}|\{{(?:{_NUMBER}(?:,{_NUMBER})*)?\}})"
_ORDER = re.compile(rf"({_NUMBER}):((?:{_PLACE}(?:,{_PLACE})*)?)")
_NAME = re.compile(rf"#\s*ALTERNATIVE\s+NAME\s+({_NUMBER})\s*:(.*)", re.IGNORECASE)


def read_preflib(path: FilePath, encoding: str | None) -> tuple[list[list[list[str]]], list[str]]:
    """Each voter's places, each with its tied items; and the names of all the alternatives."""
    source = Path(path).name
    names: dict[int, str] = {}
    taken: set[str] = set()
    facts: dict[str, str] = {}
    orders = []
    for number, line in numbered_lines(decode(read_bytes(path), source, encoding, "from_preflib")):
        place = f"{source}, row {number}"
        line = line.strip()
        if named := _NAME.fullmatch(line):
            name = named[2].strip() or named[1]
            if name in taken:
                raise DataError(f"{place}: two alternatives are called {quoted(name)}.")
            names[int(named[1])] = name
            taken.add(name)
        elif line.startswith("#"):
            key, _, value = line[1:].partition(":")
            facts[" ".join(key.upper().split())] = value.strip()
        else:
            orders.append(_read_order(line, names, place))
    kind = facts.get("DATA TYPE", "soc")
    if kind.lower() not in ("soc", "soi", "toc", "toi"):
        raise DataError(f"{source} holds {quoted(kind)} data, not soc, soi, toc or toi.")
    n_voters = sum(count for count, _ in orders)
    claimed = facts.get("NUMBER VOTERS", str(n_voters))
    if claimed != str(n_voters):
        raise DataError(f"{source} says it has {quoted(claimed)} voters, but lists {n_voters:,}.")
    size = NUMBERS_PER_ROW * n_voters * max(len(names), 1)
    limits.require_memory(size, f"{n_voters:,} voters", "Pass a table with a count column")
    return [order for count, order in orders for _ in range(count)], list(names.values())


def _read_order(line: str, names: dict[int, str], place: str) -> tuple[int, list[list[str]]]:
    """The number of voters in a line such as "3: 1,{2,4},3", and their order."""
    order = _ORDER.fullmatch(re.sub(r"\s*([,:{}])\s*", r"\1", line))
    if not order:
        raise DataError(
            f"{place}: {quoted(line)} is not a PrefLib order, such as '3: 1,{{2,4}},3'."
        )
    places = [re.findall(_NUMBER, tie) for tie in re.findall(_PLACE, order[2])]
    try:
        return int(order[1]), [[names[int(number)] for number in tie] for tie in places]
    except KeyError as error:
        raise DataError(f"{place}: the header names no alternative {error}.") from None

"""The rows of a Qualtrics export that are no answers: headers, previews, spam and copies."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.errors import DataError, counted, quoted, state
from bayespref.io.labels import as_text, fold

_IMPORT_ID = re.compile(r"""\{\s*["']ImportId["']\s*:\s*["']([^"']*)""")
_QUESTION_ID = re.compile(r"(?:\w+_)?QID")
"""In a Loop & Merge block, the loop's number comes first."""
_NOT_PEOPLE = re.compile("preview|spam|survey test|^test$")
_PREVIEW_TEST_OR_SPAM = 1 | 2 | 8
"""A status is a sum of such flags: 40 is spam in an employee survey, which adds 32."""
_METADATA = {
    "startdate": "start date",
    "enddate": "end date",
    "status": "response type",
    "ipaddress": "ip address",
    "recordeddate": "recorded date",
    "responseid": "response id",
    "recipientlastname": "recipient last name",
    "recipientfirstname": "recipient first name",
    "recipientemail": "recipient email",
    "externalreference": "external data reference",
    "locationlatitude": "location latitude",
    "locationlongitude": "location longitude",
    "distributionchannel": "distribution channel",
    "userlanguage": "user language",
}
"""Columns that every export may have, with what its second row calls them."""


def without_survey_headers(frame: pd.DataFrame) -> pd.DataFrame:
    """The answers alone. `attrs["questions"]` then has the wording of each question's column.

    A CSV export has a row of wordings and a row of import IDs; a workbook has only the first.
    """
    top = [[as_text(cell) for cell in row] for row in frame.head(2).to_numpy(object)]
    if not top:
        return frame
    names = [as_text(name) for name in frame.columns]
    wordings = dict(zip(names, top[0], strict=True))
    ids = [_IMPORT_ID.match(cell) for cell in top[-1]]
    if len(top) == 2 and 2 * sum(map(bool, ids)) > len(ids):
        asked = [
            name
            for name, found in zip(names, ids, strict=True)
            if found and _QUESTION_ID.match(found[1])
        ]
        answers = frame.iloc[2:]
    elif any(_METADATA.get(fold(name)) == fold(text) for name, text in wordings.items()):
        asked = [
            name
            for name, text in wordings.items()
            if fold(name) not in _METADATA and fold(name) != fold(text)
        ]
        answers = frame.iloc[1:]
    else:
        return frame
    # The headers made every column text, as in a file.
    known = {"source": "The table", "separator": ","} | frame.attrs
    answers.attrs = known | {"questions": {name: wordings[name] for name in asked}}
    return answers


def real_responses(frame: pd.DataFrame, source: str, is_export: bool) -> Array:
    """The rows that are no previews, tests or spam, and no second copy of a response.

    Other tools have a status too, so it counts only in what is known to be an export.
    """
    labels = {**frame.attrs.get("variable_labels", {}), **frame.attrs.get("questions", {})}
    columns = {
        fold(name): frame.iloc[:, n].astype(object)
        for n, name in enumerate(frame.columns)
        if fold(name) in _METADATA and _is_metadata(labels, name)
    }
    is_export |= "questions" in frame.attrs or "distributionchannel" in columns
    is_export |= "response type" in map(fold, labels.values())
    is_real = np.ones(len(frame), dtype=bool)
    if not is_export:
        return is_real
    for name in columns.keys() & {"status", "distributionchannel"}:
        is_real &= ~columns[name].map(_marks_no_person).to_numpy(bool)
    found = (
        f"{counted((~is_real).sum(), 'response')} that Qualtrics marked as preview, test or spam"
    )
    if not is_real.any():  # As when a survey is tried out before fieldwork.
        state(f"The data are only {found}", source)
        is_real[:] = True
    elif not is_real.all():
        state(f"Left out {found}", f"{source}, row {frame.index[~is_real][0]}")
    if "responseid" in columns:
        is_real[is_real] = first_copies(frame[is_real], columns["responseid"][is_real], source)
    return is_real


def first_copies(frame: pd.DataFrame, key: pd.Series, source: str) -> Array:
    """The rows that repeat no earlier one, as those of two overlapping exports would."""
    is_named = (key.notna() & (key.map(as_text) != "")).to_numpy()
    is_repeat = key.map(as_text).duplicated().to_numpy() & is_named
    if not is_repeat.any():
        return ~is_repeat
    is_copy = is_repeat & frame.map(as_text).duplicated().to_numpy()
    if fold(key.name) == "responseid" and (differs := is_repeat & ~is_copy).any():
        raise DataError(
            f"{source}, row {frame.index[differs][0]}: the response {quoted(key[differs].iloc[0])} "
            "stands twice, and its rows differ. Remove one, or give it another ID."
        )
    if is_copy.any():
        copies = counted(is_copy.sum(), "repeated row")
        state(f"Left out {copies} of answers", f"{source}, row {frame.index[is_copy][0]}")
    return ~is_copy


def _marks_no_person(status: object) -> bool:
    text = fold(status)
    if text.isdecimal():
        return bool(int(text) & _PREVIEW_TEST_OR_SPAM)
    return bool(_NOT_PEOPLE.search(text))


def _is_metadata(wordings: dict[str, str], name: str) -> bool:
    """Rather than a question of the survey's own that has that name."""
    return fold(wordings.get(name, name)) in (fold(name), _METADATA[fold(name)])


def statements(wordings: Sequence[str]) -> list[str] | None:
    """What follows the question in the wordings of its columns, such as 'Rank these - leek'."""
    wordings = [" ".join(wording.split()) for wording in wordings]
    for dash in (" - ", "-"):
        ends = [found.end() for found in re.finditer(dash, wordings[0])]
        shared = [end for end in ends if len({wording[:end] for wording in wordings}) == 1]
        if shared:
            rest = [wording[shared[-1] :].strip() for wording in wordings]
            return rest if all(rest) and len(set(rest)) == len(rest) else None
    return None

"""The rows that Qualtrics puts between a header and the answers."""

import re
from collections.abc import Sequence

import pandas as pd

from bayespref.reading.labels import as_text, fold

_IMPORT_ID = re.compile(r"""\{\s*["']ImportId["']\s*:\s*["']([^"']*)""")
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
            if found and found[1].startswith("QID")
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

"""Bytes in; text out."""

from bs4.dammit import UnicodeDammit

from bayespref.core.spelling import file_option
from bayespref.errors import DataError, state


def decode(
    content: bytes, name: str, encoding: str | None = None, reader: str = "read_table"
) -> str:
    """`reader` is the function to which the user would name an encoding."""
    found = "utf-8"
    if encoding is None:
        text, found = _decoded(content)
    else:
        try:
            text = content.decode(encoding)
        except LookupError:
            raise ValueError(f"Unknown encoding {encoding!r}.") from None
        except UnicodeError:
            raise DataError(f"{name} is not valid {encoding} text.") from None
    if "\x00" in text:
        line = len(text[: text.index("\x00") + 1].splitlines())
        raise DataError(
            f"{name} has a NUL character in row {line}, so it is damaged or is no table. If it is "
            f"text, name its encoding, as in {file_option('encoding', 'utf-16-le', reader)}."
        )
    if not is_unicode(found):
        otherwise = f"if letters look wrong, use {file_option('encoding', 'cp1250', reader)}"
        state(f"Text that is not UTF-8 was read as {found}", f"{name}; {otherwise}")
    return text.lstrip("\ufeff").rstrip("\x1a")


def is_unicode(encoding: str) -> bool:
    return encoding.startswith("utf")


def encoding_of(content: bytes) -> str:
    return _decoded(content)[1]


def _decoded(content: bytes) -> tuple[str, str]:
    found = UnicodeDammit(content, user_encodings=["utf-8", "cp1252"])
    return found.unicode_markup or "", found.original_encoding or "utf-8"

"""Decode bytes whose encoding is unknown."""

import charset_normalizer

#: The encodings that are tried. Other code pages are left out, because they cannot be told from
#: Windows-1252 in a table of numbers with a few names.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def detected(data: bytes | bytearray) -> tuple[str, str]:
    """Decode ``data``, and return the text with the name of the encoding that was detected."""
    found = charset_normalizer.from_bytes(
        bytes(data), cp_isolation=_ENCODINGS, threshold=1.0, preemptive_behaviour=False
    ).best()
    if found is None:
        raise UnicodeError("it is not UTF-8, UTF-16 or Windows-1252")
    return str(found), found.encoding

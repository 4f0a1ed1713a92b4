"""Text files as editors save them."""

import codecs

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
NOT_TEXT = "it is binary, or UTF-16 with no byte order mark: save it as UTF-8"


def encoding_of(start: bytes) -> str:
    return next((name for marks, name in _MARKS if start.startswith(marks)), "utf-8-sig")

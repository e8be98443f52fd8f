"""Reading a user's text file, however it was saved."""

import codecs
import contextlib
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from robustcli.errors import InputError

# UTF-32 comes first: its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > most
            data = b"" if too_large else file.read(most + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if too_large or len(data) > most:
        raise InputError(f"{path}: larger than the limit of {most:,} bytes")
    return data


def readings(data: bytes) -> Iterator[str]:
    """The text, with plain line ends. A legacy code page has several readings, likeliest first."""
    for text in _decode(data):
        text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
        yield unicodedata.normalize("NFC", text).rstrip("\x1a\0")


def _decode(data: bytes) -> Iterator[str]:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    with contextlib.suppress(UnicodeDecodeError):
        yield data.decode(encoding or "utf-8")
        return
    # Guessers misjudge short files, and Windows-1252 is by far the most common.
    yield data.decode("cp1252", errors="replace")
    from charset_normalizer import from_bytes

    yield from (str(match) for match in from_bytes(data))

"""Reading a file as blocks of UTF-8, however it was compressed and encoded."""

import codecs
import gzip
import re
from collections.abc import Iterator
from io import BufferedReader
from itertools import chain

from ...errors import UsageError
from ...text import encoding_of

BLOCK = 1 << 18  # Larger blocks are no quicker, and they fragment the memory that holds the ids.
LONGEST_RECORD = 32 << 20  # One line, row or JSON value may have this many bytes.
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


class Unreadable(UsageError):
    """A file that is not understood. In a folder, the other files are still read."""


class TooLong(Unreadable):
    def __init__(self) -> None:
        super().__init__(
            f"A line or record is longer than the limit of {LONGEST_RECORD >> 20} MiB. Check that "
            "this is the right file, or export it with one event on each line."
        )


def utf8_blocks(file: BufferedReader) -> Iterator[bytes]:
    read = gzip.GzipFile(fileobj=file).read if file.peek(2)[:2] == b"\x1f\x8b" else file.read
    first = read(BLOCK)
    if first.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Unreadable("It is a zip file or a workbook. Unpack it, or export the ids as CSV.")
    blocks: Iterator[bytes] = chain([first], iter(lambda: read(BLOCK), b""))
    if (encoding := encoding_of(first)) != "utf-8":
        blocks = (text.encode() for text in codecs.iterdecode(blocks, encoding, "replace"))
    # Ids are ASCII, so text in a legacy code page can pass as it is.
    first = next(blocks, b"").replace(codecs.BOM_UTF8, b"", 2)
    # Any other kind of compression has a line here and there that would pass for an id.
    if len(_CONTROL.findall(first[:4096])) > 2 + len(first[:4096]) // 50:
        raise Unreadable("It is neither text nor gzip. Unpack it, or export it as JSON or CSV.")
    yield first
    yield from blocks


def whole_lines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Yield the same bytes, cut only at the ends of lines."""
    rest = b""
    for block in blocks:
        end = block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1
        if end:
            yield rest + block[:end]
            rest = b""
        if len(rest := rest + block[end:]) > LONGEST_RECORD:
            raise TooLong
    yield rest

"""Opening a log: unpack gzip, and name the kinds of file that are not text."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import Any, TextIO

import numpy as np

from aoi_gym.support.errors import InputError
from aoi_gym.support.files import MAX_DOCUMENT_CHARACTERS, PathLike, open_bytes
from aoi_gym.traces.trace import MAX_SLOTS

MAX_LINE = 100_000
MAX_UNPACKED_BYTES = 20_000_000_000
# Blank lines and comments may be this many, and ten more for each other line.
MAX_BLANK_LINES = 1_000_000

# No log that is past this many bytes packs to a smaller share of them than this.
_LARGE, _LEAST_PACKED = 1_000_000_000, 1 / 300
_BLANK = ' \t\n\xa0\x1a,;|"'

_SPREADSHEET = "a spreadsheet; save its sheet as CSV (File, Save As), and give that"
_CAPTURE = (
    "a packet capture; export a column with Wireshark's tshark, as in `tshark -r FILE -T fields -e "
    "frame.time_epoch > log.txt`, and give that"
)
_KINDS = {
    b"\xd0\xcf\x11\xe0": _SPREADSHEET,
    **dict.fromkeys((b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1"), _CAPTURE),
    **dict.fromkeys((b"\xa1\xb2\x3c\x4d", b"\x0a\x0d\x0d\x0a"), _CAPTURE),
    **dict.fromkeys(
        (b"BZh9", b"\xfd7zX", b"\x28\xb5\x2f\xfd"), "packed, but not by gzip; unpack it"
    ),
    b"PAR1": "a Parquet table; export it as CSV, and give that",
}
_IN_SPREADSHEETS = (b"[Content_Types].xml", b"xl/", b"docProps/", b"_rels/", b"opendocument")


@contextmanager
def open_log(path: PathLike) -> Iterator[io.BufferedReader]:
    """Open a log's bytes, unpacked if need be."""
    with open_bytes(path) as raw:
        if raw.peek(2)[:2] != b"\x1f\x8b":
            _refuse_binary(raw.peek(4096))
            yield raw
            return
        try:
            if raw.seekable():
                _check_unpacked_size(raw)
                raw.seek(0)
            stream: Any = gzip.GzipFile(fileobj=raw)
            with io.BufferedReader(stream) as unpacked:
                _refuse_binary(unpacked.peek(4096))
                yield unpacked
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise InputError(
                f"its gzip data is cut short or damaged ({error}); copy it again"
            ) from None


def lines_of(head: str, file: TextIO) -> Iterator[str]:
    """Yield the lines of `head` and then of the rest of its file, within the limits on lines."""
    start = io.StringIO(head + file.readline(MAX_LINE))
    parts = (iter(partial(part.readline, MAX_LINE), "") for part in (start, file))
    blank = 0
    for number, line in enumerate(chain.from_iterable(parts), 1):
        if len(line) == MAX_LINE:
            raise InputError(f"line {number} is past {MAX_LINE:,} characters; use a row a packet")
        if not line[0].isalnum() and line.lstrip(_BLANK)[:2].rstrip() in ("", "#", "##", "//"):
            blank += 1
            if blank > MAX_BLANK_LINES + 10 * (number - blank):
                raise InputError(
                    f"it has over {MAX_BLANK_LINES:,} blank lines or comments by line {number}, "
                    "and little else; delete them"
                )
        yield line


def _refuse_binary(head: bytes) -> None:
    kind = _KINDS.get(head[:4])
    if head.startswith(b"PK\x03\x04"):
        is_sheet = any(mark in head for mark in _IN_SPREADSHEETS)
        kind = _SPREADSHEET if is_sheet else f"a zip archive; unpack it. If it is {_SPREADSHEET}"
    # The mark of a pcapng file is also four line ends, so it takes a zero to tell.
    if kind and (b"\0" in head or not head[:4].isspace()):
        raise InputError(f"it is not a text file but {kind}")


def _check_unpacked_size(raw: io.BufferedReader) -> None:
    """A small file can unpack to an endless one, and counting is far quicker than parsing."""
    size = lines = unbroken = 0
    file = gzip.GzipFile(fileobj=raw)
    while block := file.read(1 << 18):
        data = np.frombuffer(block, np.uint8)
        breaks = max(np.count_nonzero(data == ord(end)) for end in "\n\r")
        size, lines = size + len(block), lines + int(breaks)
        if size > MAX_UNPACKED_BYTES or lines > MAX_SLOTS + 1000:
            raise InputError(
                f"it unpacks to more than {MAX_SLOTS:,} rows or {MAX_UNPACKED_BYTES:,} bytes; use "
                "part of the log"
            )
        if size > _LARGE and raw.tell() < size * _LEAST_PACKED:
            raise InputError(
                f"it unpacks to over {_LARGE:,} bytes of nearly the same text; if it is a log, "
                "unpack it first"
            )
        unbroken = 0 if breaks else unbroken + len(block)
        if unbroken > MAX_DOCUMENT_CHARACTERS:
            return  # The reader's limits on a line and on a document stop it there.

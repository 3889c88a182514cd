"""Text files: read them however they were saved, and write them whole or not at all."""

import codecs
import csv
import io
import json
import math
import os
import re
import shlex
import shutil
import sys
import tomllib
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from aoi_gym.support.checks import check_integer
from aoi_gym.support.errors import InputError

PathLike = str | os.PathLike[str]
Built = TypeVar("Built")

MAX_DOCUMENT_CHARACTERS = 64_000_000

_UNPRINTABLE = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("aoi_gym.windows_1252", _as_windows_1252)


def _detect_encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly ASCII text has a zero in every other byte.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def open_bytes(path: PathLike) -> io.BufferedReader:
    """Open a file that the user named."""
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def as_text(raw: io.BufferedReader, encoding: str | None, name: object) -> io.TextIOWrapper:
    """Read UTF-8, UTF-16 or UTF-32 text with any line ends. Other bytes read as Windows-1252."""
    head = raw.peek(4096)[:4096]
    codec = encoding or _detect_encoding(head)
    if codec == "utf-8-sig" and b"\0" in head:
        raise InputError(f"{name} is not a text file; export or unpack it as text first")
    try:
        return io.TextIOWrapper(raw, encoding=codec, errors="aoi_gym.windows_1252")
    except LookupError:
        raise InputError(f"unknown encoding {codec!r}; use a name such as cp1251") from None


def decode(data: bytes) -> str:
    """Return UTF-8 bytes as `as_text` would read them."""
    return data.decode(errors="aoi_gym.windows_1252")


def read_text(path: PathLike) -> str:
    """Return the text of a scenario, a policy or another small document."""
    with open_bytes(path) as raw, as_text(raw, None, path) as file:
        text = file.read(MAX_DOCUMENT_CHARACTERS + 1)
    if len(text) > MAX_DOCUMENT_CHARACTERS:
        raise InputError(f"{path} is past the limit of {MAX_DOCUMENT_CHARACTERS:,} characters")
    return text


def read_document(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Read a JSON object of ours whose `format_version` is at most `version`."""
    return parse_document(read_text(path), path, kind, version)


def parse_document(text: str, path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Do the same for the text of that file."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a {kind} file in JSON: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} is not a {kind} file: it must hold a JSON object")
    found = check_integer(f"{path}: format_version", document.get("format_version", 1))
    if found > version:
        raise InputError(
            f"{path} has format_version {found!r}, and this release reads up to {version}; "
            "upgrade aoi-gym"
        )
    return document


def to_json(value: Any) -> str:
    """Return strict JSON. Infinity, which JSON lacks, becomes the string "Infinity"."""
    return json.dumps(_plain(value), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if hasattr(value, "_asdict"):  # A named tuple keeps its names.
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    return value


def printable(text: str) -> str:
    r"""Spell out what a terminal would obey or UTF-8 cannot hold. Line breaks and tabs stay.

    >>> print(printable("\x1b[2Jd\udce9j\xe0"))
    \x1b[2Jd\udce9jà
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def one_line(text: str) -> str:
    """Return a message as one printable line."""
    return printable(" ".join(text.split()))


def shell_word(text: str) -> str:
    """Return text as one argument of a command, for this system's shell."""
    if sys.platform != "win32":
        return shlex.quote(text)
    if re.fullmatch(r"[\w+=:./\\-]+", text):
        return text
    # Backslashes count only before a quote, and a doubled quote stays inside the quotes.
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", text) + '"'


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Return rows as CSV. Text that a spreadsheet would run as a formula gets a leading quote."""

    def inert(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        risky = value.lstrip(" ").startswith(tuple("=+-@\t\r"))
        return "'" * risky + printable(value)

    text = io.StringIO()
    writer = csv.DictWriter(text, list({key: None for row in rows for key in row}))
    writer.writeheader()
    writer.writerows({key: inert(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def refuse_existing(
    path: PathLike, fix: str = "choose another name, or pass overwrite=True"
) -> None:
    """Raise if writing to `path` would replace something."""
    if Path(path).exists():
        raise InputError(f"{path} already exists; {fix}")


def write_file(path: PathLike, content: str | bytes, *, overwrite: bool = False) -> None:
    """Write `content` atomically, creating the folders above it.

    A symbolic link, a pipe or a device is written through, and a replaced file keeps its mode.
    """
    if not overwrite:
        refuse_existing(path)
    # Text that came from bytes in another encoding has lone surrogates.
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    if is_stream(path):
        Path(path).write_bytes(data)
        return
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        with partial.open("wb") as file:
            if target.exists():
                shutil.copymode(target, partial)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def is_stream(path: PathLike) -> bool:
    """Return whether `path` is a pipe or a device, which cannot be replaced."""
    return Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir())


def read_toml(path: PathLike, kind: str, build: Callable[[dict[str, Any]], Built]) -> Built:
    """Build a scenario or a fleet from a TOML file, and name the file in any error."""
    # Text that was pasted from a web page has no-break spaces, which TOML rejects.
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    if not text.strip():
        raise InputError(f"{path} is empty; give it the keys of a {kind}, or name a preset")
    try:
        return build(tomllib.loads(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a {kind} file in TOML: {error}") from None

"""Reading a text file as editors and spreadsheets save it."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from stockgym.errors import InputError, TooLargeError

MAX_BYTES = 64 * 2**20
SAMPLE_BYTES = 4 * 2**20
"""How much of a table its encoding is judged by."""

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path) -> bytes:
    """A file's content, or an InputError if it cannot be read or is too large."""
    with _opened(path) as file:
        return _within_limit(file, path)


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """A file of any size, open for reading and seeking. A pipe's content is held in memory, within the limit."""
    with _opened(path) as file:
        yield file if path.is_file() else io.BytesIO(_within_limit(file, path))


def _opened(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def _within_limit(file: BinaryIO, path: Path) -> bytes:
    try:
        data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(data) > MAX_BYTES:
        raise TooLargeError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MB")
    return data


def unreadable(path: Path, error: Exception) -> InputError:
    """The error for a file that the system cannot read."""
    return InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}")


def read_text(path: Path) -> str:
    """The file's text: UTF-8, unless a byte-order mark says otherwise."""
    data = read_bytes(path)
    return decoded(data, _marked(data) or "utf-8", path)


def decoded(data: bytes, encoding: str, path: Path) -> str:
    """The text, with plain line ends. Bytes that do not decode become U+FFFD, which does no harm in a name."""
    try:
        text = data.decode(_marked(data) or encoding, errors="replace")
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}; give one such as utf-8 or windows-1250") from None
    if "\0" in text:
        raise InputError(f"{path} is not text in a known encoding; save it as UTF-8")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def find_encoding(file: BinaryIO, given: str | None = None) -> tuple[str, bool]:
    """The encoding of an open table, and whether that is a guess. A byte-order mark goes before the one `given`."""
    file.seek(0)
    data = file.read(SAMPLE_BYTES)
    encoding = _marked(data) or given or _unmarked_utf16(data)
    if encoding:
        return encoding, False
    while data:
        data += file.readline(SAMPLE_BYTES)  # so that no character is cut in two
        try:
            data.decode()
        except UnicodeDecodeError:
            return _guess_encoding(data), True
        data = file.read(SAMPLE_BYTES)
    return "utf-8", False


def _unmarked_utf16(data: bytes) -> str | None:
    """The kind of UTF-16, if most of every other byte is 0."""
    sample = data[:2000]
    even = sample[0::2].count(0)
    odd = sample[1::2].count(0)
    if max(even, odd) <= max(len(sample) / 4, 4 * min(even, odd)):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _guess_encoding(data: bytes) -> str:
    """The likeliest encoding of what is not valid UTF-8, judged by its distinct cells that are not ASCII."""
    cells = re.split(rb"[\t\n,;]", data)
    sample = b" ".join(dict.fromkeys(cell for cell in cells if not cell.isascii()))
    text = sample.decode(errors="replace")
    if len(re.findall("[^\0-\x7f]", text)) > 3 * text.count("\ufffd"):  # UTF-8, but for some stray bytes
        return "utf-8"

    # Latin code pages cannot be told apart, so scattered accents are Windows-1252.
    high_bytes = len(re.findall(rb"[\x80-\xff]", sample))
    high_pairs = len(re.findall(rb"[\x80-\xff]{2}", sample))
    if high_pairs < high_bytes / 4:
        return "cp1252"

    from charset_normalizer import from_bytes

    found = from_bytes(sample).best()
    return found.encoding if found and "utf" not in found.encoding else "cp1252"


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)

"""Opening users' files: gzipped or not, in any common text encoding, and within a size limit."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from pytrilinos_stokes.errors import InputError

MAX_UNPACKED = 2**30  # bytes that a gzipped file may expand to
MAX_LINE = 2**16  # characters

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("as_windows", _as_windows)


def suffix(path: Path) -> str:
    """In lower case, and without .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name on any error in reading it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}.") from None


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        # A raw image may start with any bytes, so there the name decides.
        named = path.suffix.lower() == ".gz" or suffix(path) not in (".raw", ".bin")
        return named and file.read(3) == b"\x1f\x8b\x08"


def size_of(path: Path) -> int:
    """The bytes that the file holds once unpacked. They are counted, not kept."""
    if not path.is_file():
        raise InputError("It is not a file." if path.exists() else "There is no such file.")
    if not is_gzipped(path):
        return path.stat().st_size
    with path.open("rb") as file:
        file.seek(-4, io.SEEK_END)
        claimed, size = int.from_bytes(file.read(), "little"), 0
    with gzip.open(path) as packed:
        while max(size, claimed) <= MAX_UNPACKED and (block := packed.read(2**22)):
            size += len(block)
    if max(size, claimed) > MAX_UNPACKED:
        raise InputError(
            f"It expands to more than the limit of {MAX_UNPACKED >> 30} GiB for a compressed "
            "file, or it is cut short. If it is sound, unpack it first."
        )
    return size


def open_bytes(path: Path) -> IO[bytes]:
    if not size_of(path):
        raise InputError("The file is empty.")
    return gzip.open(path) if is_gzipped(path) else path.open("rb")  # type: ignore[return-value]


def lines(path: Path) -> Iterator[str]:
    """The lines of a text file, each ending in a plain newline unless it is the last."""
    with open_bytes(path) as file:
        start = file.read(64)
        file.seek(0)
        encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
        if encoding == "utf-8" and start.count(0) > len(start) // 3:
            encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        text = io.TextIOWrapper(file, encoding, "as_windows")
        while line := text.readline(MAX_LINE + 1):
            if len(line) > MAX_LINE:
                raise InputError(f"A line is longer than the limit of {MAX_LINE:,} characters.")
            if "\0" in line:
                raise InputError("It is not a text file.")
            yield line.replace("\ufeff", "")

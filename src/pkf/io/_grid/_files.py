"""List and read the files that a path stands for: itself, or those in a folder or an archive."""

import bz2
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pkf._core.compiled import thread_count
from pkf._messages import suggestion

MAX_BYTES = 512 * 2**20
MAX_CELLS = 200_000_000
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# Workbooks, and text in UTF-16 or UTF-32.
_TABLES_WITH_NULS = (b"PK", b"\xd0\xcf", b"\xff\xfe", b"\xfe\xff")
_HIDDEN = re.compile(r"(^|/)(\.[^/.]|__MACOSX|~\$)")
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


class File(NamedTuple):
    """A file on disk or in an archive."""

    name: str
    open: Callable[[], Any]
    archive: str = ""
    path: str = ""
    """Only for a file that was named by itself."""

    def read(self) -> bytearray:
        """Its content, unpacked."""
        data = bytearray()
        for piece in self.pieces():
            data += piece
        return data

    def pieces(self) -> Iterator[bytes]:
        """Its unpacked content, a megabyte at a time: read(n) takes n bytes of address space."""
        with _naming_damage(self.name), self.open() as raw, ExitStack() as stack:
            stream, size = raw, 0
            for magic, opener in _OPENERS.items():
                if raw.peek(len(magic)).startswith(magic):
                    stack.enter_context(_naming_damage(self.name, OSError))
                    stream = stack.enter_context(opener(raw))
            while piece := stream.read(2**20):
                if (size := size + len(piece)) > MAX_BYTES:
                    raise too_large(self.name)
                yield piece


def check_total_size(files: Iterable[File]) -> None:
    """Refuse an archive whose tables are past the limit together, before any of them is held."""
    totals = Counter[str]()
    for file in filter(lambda file: file.archive, files):
        # A member that is damaged, or too large by itself, is refused if it is ever read.
        with suppress(ValueError):
            pieces = file.pieces()
            first = next(pieces, b"")
            if b"\0" not in first or first.startswith(_TABLES_WITH_NULS):
                totals[file.archive] += len(first) + sum(map(len, pieces))
        if totals[file.archive] > MAX_BYTES:
            raise too_large(file.archive, "Unpack it, and pass the folder or the table.")


def too_large(
    name: str, cure: str = "Store data of that size as h5ad, which pkf streams."
) -> ValueError:
    """The error for a file past a limit."""
    return ValueError(
        f"{name} is past the limit for a table: {MAX_BYTES >> 20} MB unpacked, or "
        f"{MAX_CELLS:,} cells. {cure}"
    )


def reading_threads() -> int:
    """How many threads to read with: at most two, as each holds several copies of its piece."""
    return min(thread_count(None), 2)


@contextmanager
def _naming_damage(name: str, *more: type[Exception]) -> Iterator[None]:
    faults: tuple[type[Exception], ...] = (*_DAMAGE, RuntimeError, *more)
    try:
        yield
    except faults as error:
        raise ValueError(f"{name} is damaged, cut short or locked. Copy it again.") from error


@contextmanager
def files_in(path: Path) -> Iterator[list[File]]:
    """The file itself, or the visible files of a folder or archive. Nothing is unpacked to disk."""
    if not path.exists():
        near = suggestion(path.name, sorted(p.name for p in path.parent.glob("*")))
        raise FileNotFoundError(f"There is no file {str(path)!r}. {near}")
    with _naming_damage(path.name):
        archive = _open_archive(path)
    with archive or nullcontext():
        if path.is_dir():
            inside = (each for each in path.rglob("*") if each.is_file())
            found = [File(p.relative_to(path).as_posix(), partial(p.open, "rb")) for p in inside]
        elif isinstance(archive, zipfile.ZipFile):
            names = (name for name in archive.namelist() if not name.endswith("/"))
            found = [File(name, partial(archive.open, name), path.name) for name in names]
        elif archive:
            with _naming_damage(path.name):
                members = [member for member in archive if member.isfile()]
            found = [File(m.name, partial(archive.extractfile, m), path.name) for m in members]
        elif path.stat().st_size > MAX_BYTES:
            raise too_large(path.name)
        else:
            yield [File(path.name, partial(path.open, "rb"), path=str(path))]
            return
        found = [file for file in found if not _HIDDEN.search(file.name)]
        if not found:
            raise ValueError(f"{str(path)!r} holds no files. Name a table, or a folder of samples.")
        yield sorted(found, key=lambda file: file.name)


def _open_archive(path: Path) -> zipfile.ZipFile | tarfile.TarFile | None:
    if not path.is_file():
        return None
    if re.search(r"\.(tar(\.\w+)?|tgz)$", path.name):
        return tarfile.open(path)
    if zipfile.is_zipfile(path):
        archive = zipfile.ZipFile(path)
        if not {"[Content_Types].xml", "xl/workbook.xml", "mimetype"} & set(archive.namelist()):
            return archive
        archive.close()
    return None

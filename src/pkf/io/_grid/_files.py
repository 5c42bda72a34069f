"""The files that a path stands for: itself, or those in a folder or an archive."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pkf._messages import suggestion

MAX_BYTES = 512 * 2**20
MAX_CELLS = 200_000_000
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_HIDDEN = re.compile(r"(^|/)(\.[^/.]|__MACOSX|~\$)")
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


class File(NamedTuple):
    """A file on disk or in an archive."""

    name: str
    open: Callable[[], Any]

    def read(self) -> bytearray:
        """Its content, unpacked."""
        with _naming_damage(self.name), self.open() as stream:
            data = self._within_limit(stream)
        for magic, opener in _OPENERS.items():
            if data.startswith(magic):
                with _naming_damage(self.name, OSError), opener(io.BytesIO(data)) as stream:
                    return self._within_limit(stream)
        return data

    def _within_limit(self, stream: Any) -> bytearray:
        # In pieces, since read(n) takes n bytes of address space whatever the file's size.
        data = bytearray()
        while piece := stream.read(2**20):
            data += piece
            if len(data) > MAX_BYTES:
                raise too_large(self.name)
        return data


def too_large(name: str) -> ValueError:
    """The error for a file past a limit."""
    return ValueError(
        f"{name} is past the limit for a table: {MAX_BYTES >> 20} MB unpacked, or "
        f"{MAX_CELLS:,} cells. Store data of that size as h5ad, which pkf streams."
    )


@contextmanager
def _naming_damage(name: str, *more: type[Exception]) -> Iterator[None]:
    faults: tuple[type[Exception], ...] = (*_DAMAGE, RuntimeError, *more)
    try:
        yield
    except faults as error:
        raise ValueError(f"{name} is damaged, cut short or locked. Copy it again.") from error


@contextmanager
def files_in(path: Path) -> Iterator[list[File]]:
    """Nothing is unpacked to disk."""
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
            found = [File(name, partial(archive.open, name)) for name in names]
        elif archive:
            with _naming_damage(path.name):
                members = [member for member in archive if member.isfile()]
            found = [File(m.name, partial(archive.extractfile, m)) for m in members]
        elif path.stat().st_size > MAX_BYTES:
            raise too_large(path.name)
        else:
            yield [File(path.name, partial(path.open, "rb"))]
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

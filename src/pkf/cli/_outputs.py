"""Write files so that no input is lost, and a failure or a kill leaves what was there before."""

import os
import re
import shutil
import time
import uuid
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from pkf._messages import in_turn
from pkf.cli._signals import UNFINISHED, uninterrupted

Writer = Callable[[Path], object]

# A signature fills the last tenth of a second of a file's time, in NTFS's steps of 100 ns.
_SIGNATURES, _TICK = 1_000_000, 100


def _signature(path: Path) -> int:
    return zlib.crc32(b"pkf %d" % path.stat().st_size) % _SIGNATURES * _TICK


def sign(path: Path) -> None:
    """Mark a file as pkf's own, by the last digits of its time of modification.

    A TSV has no room for a mark, and unlike one in the content, this is gone after any edit. A file
    system with coarse times drops it too, which only means that the file is never cleared away.
    """
    period = _SIGNATURES * _TICK
    moment = (time.time_ns() // period - 1) * period + _signature(path)
    with suppress(OSError):
        os.utime(path, ns=(moment, moment))


def is_signed(path: Path) -> bool:
    """Whether pkf wrote this file, and nothing has changed it since."""
    if path.is_symlink() or not path.is_file():
        return False
    return path.stat().st_mtime_ns % (_SIGNATURES * _TICK) == _signature(path)


def is_input(path: Path, inputs: Sequence[Path]) -> bool:
    """Whether a file is one of the inputs, or lies in an input's folder and is not pkf's own."""
    if not path.is_file():
        return False
    folders = {*path.resolve().parents, *path.absolute().parents}
    in_folder = any(each.resolve() in folders for each in inputs)
    return any(map(path.samefile, inputs)) or (in_folder and not is_signed(path))


def free_name(path: Path, is_taken: Callable[[Path], bool]) -> Path:
    """`path`, or else the first of name_pkf, name_pkf2 and so on that is not taken."""
    ends = ("" if n == 0 else "_pkf" if n == 1 else f"_pkf{n}" for n in count())
    return next(x for end in ends if not is_taken(x := path.with_stem(path.stem + end)))


def check_targets(targets: Iterable[Path], force: bool) -> None:
    """Object now, and not after the work, to outputs that cannot or may not be written."""
    for target in targets:
        if target.is_symlink() and not target.exists():
            raise FileNotFoundError(f"{str(target)!r} is a broken link. Choose another output.")
        if target.exists() and not target.is_file():
            raise IsADirectoryError(f"{str(target)!r} is not a plain file. Choose another output.")
        if target.exists() and not force:
            raise FileExistsError(f"{str(target)!r} exists. Pass --force to replace it.")
        folder = next(parent for parent in target.resolve().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise PermissionError(
                f"Cannot write {str(target)!r}: {str(folder)!r} is not a writable folder. "
                "Choose another output."
            )


def write_all(writers: Mapping[Path, Writer], before_renaming: Callable[[], object]) -> None:
    """Write every file under a temporary name, and rename them only once all are whole."""
    staged: dict[Path, Path] = {}
    try:
        for target, write in in_turn(writers.items(), "Writing", "file"):
            final = target.resolve()
            final.parent.mkdir(parents=True, exist_ok=True)
            staged[final] = final.with_name(f".pkf-{uuid.uuid4().hex[:12]}.part")
            UNFINISHED.add(staged[final])
            try:
                write(staged[final])
                with staged[final].open("rb+") as stream:
                    os.fsync(stream.fileno())
            # After a full disk, h5py fails again in closing the file, with any kind of error.
            except (OSError, RuntimeError, SystemError) as error:
                raise OSError(
                    f"Could not write {str(target)!r}: {_first_cause(error)}. Check the free space "
                    "there. No existing file was changed."
                ) from error
        before_renaming()
        with uninterrupted():
            for final, temporary in staged.items():
                if final.exists():
                    shutil.copymode(final, temporary)
                temporary.replace(final)
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)
            UNFINISHED.discard(temporary)


def _first_cause(error: BaseException) -> str:
    while not isinstance(error, OSError) and (earlier := error.__cause__ or error.__context__):
        error = earlier
    inner = re.search(r"error message = '(.*?)'", str(error))
    return inner[1] if inner else str(error).partition("\n")[0]

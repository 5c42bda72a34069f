"""Write files so that a failure or a kill leaves whatever was there before."""

import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from pkf._messages import in_turn
from pkf.cli._signals import UNFINISHED, uninterrupted

Writer = Callable[[Path], object]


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

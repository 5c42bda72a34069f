"""Write files so that a failure or a kill leaves whatever was there before."""

import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import pandas as pd

Writer = Callable[[Path], object]

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")
_PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")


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
        for target, write in writers.items():
            final = target.resolve()
            final.parent.mkdir(parents=True, exist_ok=True)
            staged[final] = final.with_name(f".pkf-{uuid.uuid4().hex[:12]}.part")
            try:
                write(staged[final])
                with staged[final].open("rb+") as stream:
                    os.fsync(stream.fileno())
            except (OSError, RuntimeError) as error:
                cause = re.search(r"error message = '(.*?)'", str(error))
                raise OSError(
                    f"Could not write {str(target)!r}: {cause[1] if cause else error}. Check the "
                    "free space there. No existing file was changed."
                ) from error
        before_renaming()
        for final, temporary in staged.items():
            if final.exists():
                shutil.copymode(final, temporary)
            temporary.replace(final)
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)


def write_tsv(table: pd.DataFrame, path: Path) -> None:
    """Write a table whose text a spreadsheet will show as text."""
    safe = {
        name: table[name].map({value: _inert(value) for value in table[name].unique()})
        for name in table
        if table[name].dtype.kind not in "iufb"
    }
    table.assign(**safe).to_csv(path, sep="\t", index=False, na_rep="NA", float_format="%.10g")


def _inert(value: object) -> str:
    text = re.sub(r"[\t\r\n]", " ", str(value))
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text

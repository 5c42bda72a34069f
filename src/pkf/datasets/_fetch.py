"""Find a public file: among the real data, in the cache, or at its pinned address."""

import os
from pathlib import Path


def fetch(
    address: str, sha256: str | None, in_data: str, cache_dir: str | os.PathLike[str] | None
) -> Path:
    """`in_data` is its place in `PKF_DATA`, which is tried first without a `cache_dir`."""
    import pooch

    if cache_dir is None and (data := os.environ.get("PKF_DATA")):
        path = Path(data) / in_data
        if path.is_file() and pooch.file_hash(str(path)) == sha256:
            return path
    folder = cache_dir or os.environ.get("PKF_CACHE") or pooch.os_cache("pkf")
    base, _, name = address.rpartition("/")
    cache = pooch.create(folder, f"{base}/", registry={name: sha256})
    try:
        return Path(cache.fetch(name))
    except OSError as error:
        raise OSError(
            f"Could not fetch {address}. Check the connection, or put an unchanged copy of the "
            f"file in {cache.abspath}."
        ) from error

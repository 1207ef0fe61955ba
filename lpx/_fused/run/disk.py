"""Compiled kernels on disk. Any trouble with the folder or a file is just a miss.

A file is machine code that will be run, so it is trusted only in a folder that others cannot
write to. Its checksum covers its own name, and so its key.
"""

import hashlib
import os
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

MOST_BYTES = 128 << 20
_SUFFIX, _UNFINISHED = ".kernel", ".unfinished-kernel"
_DIGEST_BYTES = 32
_ABANDONED_SECONDS = 3600


def folder() -> Path | None:
    """None if there is to be no cache."""
    chosen = os.environ.get("LPX_CACHE_DIR")
    try:
        if chosen is not None:
            return Path(chosen).expanduser() if chosen else None
        if sys.platform == "win32":
            return Path(
                os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local", "lpx/Cache"
            )
        if sys.platform == "darwin":
            return Path.home() / "Library/Caches/lpx"
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        return (base if base.is_absolute() else Path.home() / ".cache") / "lpx"
    except RuntimeError:
        # There is no home.
        return None


def _is_private(status: os.stat_result) -> bool:
    return not hasattr(os, "geteuid") or (
        status.st_uid == os.geteuid() and not status.st_mode & 0o22
    )


def private_folder(create: bool = False) -> Path | None:
    """This user's own part of the folder, which may be one that several share."""
    if (root := folder()) is None:
        return None
    own = root / f"kernels-{os.geteuid() if hasattr(os, 'geteuid') else 0}"
    try:
        if create:
            root.mkdir(0o700, parents=True, exist_ok=True)
            own.mkdir(0o700, exist_ok=True)
        return own if _is_private(own.lstat()) else None
    except (OSError, ValueError):
        return None


@cache
def source_digest() -> str | None:
    """Of every module of lpx. None if they are not plain files."""
    digest, package, found = hashlib.sha256(), Path(__file__).parents[2], False
    try:
        for place, folders, names in os.walk(package):
            folders[:] = sorted(set(folders) - {"__pycache__"})
            for name in sorted(name for name in names if name.endswith(".py")):
                with open(os.path.join(place, name), "rb", buffering=0) as file:
                    digest.update(name.encode() + file.read())
                found = True
    except OSError:
        return None
    return digest.hexdigest() if found else None


def _name(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest() + _SUFFIX


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(_name(key).encode() + content).digest()


def holds(key: str) -> bool:
    return (own := private_folder()) is not None and os.path.isfile(own / _name(key))


def read(key: str) -> bytes | None:
    if not holds(key) or (own := private_folder()) is None:
        return None
    try:
        with open(own / _name(key), "rb") as file:
            # `read` reserves all that it is asked for.
            status = os.fstat(file.fileno())
            stored = file.read(min(status.st_size, MOST_BYTES)) if _is_private(status) else b""
    except OSError:
        return None
    content = stored[_DIGEST_BYTES:]
    if stored[:_DIGEST_BYTES] != _checksum(key, content):
        return None
    with suppress(OSError):
        # The kernels that were used last are kept longest.
        os.utime(own / _name(key))
    return content


def write(key: str, content: bytes) -> None:
    if (own := private_folder(create=True)) is None:
        return
    unfinished = own / (os.urandom(12).hex() + _UNFINISHED)
    try:
        with open(unfinished, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(_checksum(key, content) + content)
        os.replace(unfinished, own / _name(key))
    except OSError:
        with suppress(OSError):
            unfinished.unlink()
    trim(MOST_BYTES)


def files(suffix: str = _SUFFIX) -> list[tuple[Path, os.stat_result]]:
    """The most recently used first."""
    found = []
    with suppress(OSError):
        for path in own.glob("*" + suffix) if (own := private_folder()) else ():
            with suppress(OSError):
                found.append((path, path.lstat()))
    return sorted(found, key=lambda item: -item[1].st_mtime)


def trim(most_bytes: int) -> None:
    """Removes kernels only, since the folder may hold the user's own files."""
    total, old = 0, time.time() - _ABANDONED_SECONDS
    doomed = [
        path for path, status in files(_UNFINISHED) if status.st_mtime < old or not most_bytes
    ]
    for path, status in files():
        total += max(status.st_size, 1)
        doomed += [path] if total > most_bytes else []
    for path in doomed:
        with suppress(OSError):
            path.unlink()

"""Read text as people save it, and write files that are never left half done."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import secrets
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": lambda: zlib.decompressobj(31),
    b"BZh": bz2.BZ2Decompressor,
    b"\xfd7zXZ": lzma.LZMADecompressor,
}
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class DamagedFileError(ValueError):
    def __init__(self, cause: str, readable_part: bytes) -> None:
        super().__init__(cause)
        self.line = readable_part.count(b"\n") + 1


def _decompressed(data: bytes) -> bytes:
    start = next((make for magic, make in _DECOMPRESSORS.items() if data.startswith(magic)), None)
    if start is None:
        return data
    text = b""
    while data.strip(b"\0"):
        decompressor = start()
        try:
            text += decompressor.decompress(data)
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise DamagedFileError(f"the compressed data is damaged ({error})", text) from None
        if not decompressor.eof:
            raise DamagedFileError("the compressed data is truncated", text)
        data = decompressor.unused_data
    return text


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:64].count(0) > len(data[:64]) // 4:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            raise DamagedFileError(
                f"this is not valid {encoding} text", data[: error.start]
            ) from None
    for guess in ("utf-8-sig", "cp1252"):
        try:
            return data.decode(guess)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")


def read_lines(path: Path) -> list[str]:
    text = _decoded(_decompressed(path.read_bytes())).lstrip("\ufeff").rstrip("\x1a")
    return re.split(r"\r*\n|\r", text.rstrip("\r\n"))


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the path's place only once it is complete."""
    if path.exists() and not path.is_file():
        with path.open("wb") as special:
            yield special
        return
    target = path.resolve()
    draft = target.with_name(f".lpx-{secrets.token_hex(6)}.tmp")
    try:
        file = draft.open("xb")
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    try:
        with file:
            yield file
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    data = text.encode("utf-8")
    with replacing(path) as file:
        file.write(gzip.compress(data, mtime=0) if path.suffix.lower() == ".gz" else data)

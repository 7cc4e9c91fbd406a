"""The one place where bytes become text: gzip, encodings and line endings."""

import codecs
import gzip
import io
from pathlib import Path

from spikeid._runtime.damage import reporting_damage
from spikeid._runtime.limits import check_size

_GZIP_SIGNATURE = b"\x1f\x8b"
# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = bytes(byte for byte in range(32) if byte not in b"\t\n\r\f\x1a")
_SNIFFED_BYTES = 4096


def load_text(path: Path, notes: list[str] | None = None) -> bytes:
    """Return a text file as UTF-8 with ``\\n`` line ends, whatever it was saved as."""
    content = _load_bytes(path)
    if encoding := _wide_encoding(content):
        with reporting_damage(f"{encoding.upper()} text"):
            content = content.decode(encoding).encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    if not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            # Code pages differ only in letters, so a wrong guess can garble a name but no time.
            content = content.decode("cp1252", errors="backslashreplace").encode()
            if notes is not None:
                notes.append("The text is not UTF-8, and was read as Windows-1252.")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")  # The end-of-file mark of DOS.


def is_text(path: Path) -> bool:
    """Whether a file, once unzipped, begins like text."""
    return path.is_file() and _looks_like_text(_load_bytes(path, _SNIFFED_BYTES))


def _looks_like_text(head: bytes) -> bool:
    if _wide_encoding(head):
        return True
    n_controls = len(head) - len(head.translate(None, _CONTROLS))
    return b"\0" not in head and n_controls <= len(head) // 100


def text_head(path: Path) -> str:
    """The first few lines of a text file, by which to recognise it; empty for anything else."""
    if not (path.is_file() and _looks_like_text(head := _load_bytes(path, _SNIFFED_BYTES))):
        return ""
    return (
        head.decode(_wide_encoding(head) or "utf-8-sig", "replace")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )


def _load_bytes(path: Path, most: int = -1) -> bytes:
    with path.open("rb") as stream:
        if stream.peek(2)[:2] != _GZIP_SIGNATURE:
            check_size(path.stat().st_size if most < 0 else 0, path)
            return stream.read(most)
        with reporting_damage("a gzip file"), gzip.open(stream) as unzipped:
            if most >= 0:
                return unzipped.read(most)
            content = io.BytesIO()
            while content.write(unzipped.read(1 << 24)):
                check_size(content.tell(), path)
            return content.getvalue()


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as digits and letters with a zero byte beside each.
    even, odd = content[:_SNIFFED_BYTES:2], content[1:_SNIFFED_BYTES:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.9 * len(zeros) > 0 and min(letters, default=0) >= ord("\t"):
            return encoding
    return None

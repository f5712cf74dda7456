"""A text file, gzipped or not and in any encoding, as chunks of UTF-8."""

import codecs
import gzip
import re
from collections.abc import Callable, Generator
from pathlib import Path

from scalclust.errors import SourceError

CHUNK_BYTES = 1 << 21

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ESCAPED_BYTES = re.compile("[\udc80-\udcff]+")


class TextFile:
    def __init__(self, path: Path, encoding: str | None, note: Callable[[str], None]) -> None:
        self._path = path
        self._encoding = encoding
        self._note = note
        self.share_read = 0.0  # of the bytes on disk, when the latest chunk was read

    def chunks(self) -> Generator[bytes, None, None]:
        """The text, without a byte-order mark, cut anywhere between characters."""
        with self._path.open("rb") as stored:
            size = max(self._path.stat().st_size, 1)
            file = gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == b"\x1f\x8b" else stored
            data = file.read(CHUNK_BYTES)
            decode = self._decoder(data)
            at_start = True
            while data:
                self.share_read = stored.tell() / size
                chunk = decode(data)
                yield chunk.removeprefix(codecs.BOM_UTF8) if at_start else chunk
                at_start = False
                data = file.read(CHUNK_BYTES)
            yield decode(b"")

    def _decoder(self, start: bytes) -> Callable[[bytes], bytes]:
        """A function from the next bytes, or none at the end, to UTF-8."""
        encoding = self._encoding or _wide_encoding(start)
        if encoding is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]", start[:1024])) > 16:
            raise SourceError(f"{self._path.name} is not a Parquet, CSV, TSV or xlsx file.")
        errors = "strict" if encoding else "surrogateescape"
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")(errors)

        def decode(data: bytes) -> bytes:
            if encoding is None and data.isascii() and not decoder.getstate()[0]:
                return data
            try:
                return self._to_utf8(decoder.decode(data, final=not data))
            except UnicodeError as error:
                raise SourceError(
                    f"{self._path.name} is not valid {encoding} ({getattr(error, 'reason', error)})"
                    ". Name its encoding with --encoding."
                ) from error

        return decode

    def _to_utf8(self, text: str) -> bytes:
        try:
            return text.encode()
        except UnicodeEncodeError:
            self._note(
                f"{self._path.name} has bytes that are not UTF-8; they are read as Windows-1252. "
                "If names look wrong, pass --encoding."
            )
            return _ESCAPED_BYTES.sub(_as_windows_1252, text).encode()


def _as_windows_1252(escaped: re.Match[str]) -> str:
    data = escaped[0].encode(errors="surrogateescape")
    return data.decode("cp1252", "backslashreplace")


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of its digits and separators.
    even, odd = start[:1024:2].count(0), start[1:1024:2].count(0)
    if max(even, odd) > max(len(start[:1024]) / 8, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None

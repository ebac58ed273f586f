"""The records of an .nl file, text or binary, behind one interface that knows where it is.

A record is an optional key character and then fields, laid out as in `struct`: `d` is a real number, `i` an
integer of the file's own width, and `h` and `l` are integers of two and four bytes.
"""

import codecs
import re
import struct
from abc import ABC, abstractmethod
from typing import Any

_TRUNCATED = "the file ends too early; it is truncated"
# By a file's first letter, the layouts of its integers and of its operator codes.
BINARY_FORMS = {"b": ("i", "i"), "z": ("i", "h"), "h": ("q", "h")}
# The next line that is more than a comment: what stands before the comment, and then the rest.
_LINE = re.compile(rb"(?:\s+|#[^\r\n]*)*+([^#\r\n]*)[^\r\n]*")
_REST_OF_LINE = re.compile(rb"[^\r\n]*")


def as_utf8(data: bytes) -> bytes:
    """Follows and removes a byte-order mark. Without one, the bytes stay as they are."""
    for encoding, marks in {
        "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
        "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    }.items():
        if data.startswith(marks):
            return data.decode(encoding, "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


class CrossedBounds(ValueError):
    """IPOPT takes these for an ending, and not for a fault of the file."""


class Records(ABC):
    path: str
    data: bytes
    at: int  # The first byte that has not been read. Between two records, it may be moved on.
    capacity: int  # No more records than this can follow.
    widths = 0, 0  # In a binary file, the bytes of an integer and of an operator code.
    big_endian = False

    @abstractmethod
    def key(self) -> str:
        """Starts a record that has a key. Returns "" at the end of the file."""

    @abstractmethod
    def fields(self, layout: str) -> Any:
        """The numbers that follow the key."""

    @abstractmethod
    def record(self, layout: str) -> Any:
        """The numbers of a record that has no key."""

    @abstractmethod
    def operator(self) -> int:
        """The code that follows the key `o`."""

    @abstractmethod
    def suffix_entry(self, is_real: bool) -> Any:
        """An index and a value."""

    @abstractmethod
    def heading(self, layout: str) -> tuple[Any, str]:
        """The numbers and the name that follow the key `S` or `F`."""

    @abstractmethod
    def string(self) -> bytes:
        """What follows the key `h`."""

    @abstractmethod
    def place(self) -> str: ...

    def error(self, cause: str, place: str | None = None) -> ValueError:
        return ValueError(f"{self.path}, {place or self.place()}: {cause}")

    def required_key(self) -> str:
        if key := self.key():
            return key
        raise self.error(_TRUNCATED)


class TextRecords(Records):
    def __init__(self, path: str, data: bytes) -> None:
        self.path, self.data, self.capacity = path, data, len(data) // 2 + 1
        self.at, self._start, self.line = 0, 0, b""

    def key(self) -> str:
        found = self._next_line()
        self._start, self.at = found.start(1), found.end()
        if not found[1]:
            return ""
        self.line = found[1].rstrip()
        return chr(self.line[0])

    def _next_line(self) -> re.Match[bytes]:
        found = _LINE.match(self.data, self.at)
        assert found
        return found

    def fields(self, layout: str) -> Any:
        return self._numbers(self.line[1:].split(), layout)

    def record(self, layout: str) -> Any:
        return self._numbers(self.words(), layout)

    def operator(self) -> int:
        return self._numbers(self.line[1:].split(), "i")[0]

    def suffix_entry(self, is_real: bool) -> Any:
        """Pyomo writes whatever number it was given, in an integer suffix too."""
        words = self.words()
        return self._numbers(words, "ii" if not is_real and words[-1].lstrip(b"-").isdigit() else "id")

    def words(self) -> list[bytes]:
        self.required_key()
        return self.line.split()

    def heading(self, layout: str) -> tuple[Any, str]:
        words = self.line[1:].split(maxsplit=len(layout))
        return self._numbers(words[:-1], layout), words[-1].decode(errors="backslashreplace")

    def string(self) -> bytes:
        """It is counted in bytes, as in `h3:a#b`, and may hold anything, line ends too."""
        digits, colon, _ = self.data[self._start + 1 : self.at].partition(b":")
        (length,) = self._numbers([digits], "i")
        start = self._start + len(digits) + 2
        rest = (
            colon and 0 <= length <= len(self.data) - start and _REST_OF_LINE.match(self.data, start + length)
        )
        if not rest or rest[0].partition(b"#")[0].strip():
            raise self.unexpected(f"a string of {length} bytes")
        self.at = rest.end()
        return self.data[start : start + length]

    def place(self) -> str:
        return f"line {max(len(self.data[: self._start + 1].splitlines()), 1)}"

    def unexpected(self, wanted: str) -> ValueError:
        cause = f"expected {wanted}, but found {self.line.decode(errors='replace')[:60]!r}"
        return self.error(cause if self._next_line()[1] else f"{cause}; the file may be truncated")

    def _numbers(self, words: list[bytes], layout: str) -> Any:
        try:
            if len(words) == len(layout):
                if layout == "i":  # Most records are one of these two.
                    return (int(words[0]),)
                if layout == "id":
                    return int(words[0]), float(words[1])
                return [float(w) if kind == "d" else int(w) for kind, w in zip(layout, words, strict=True)]
        except ValueError:
            pass
        wanted = " and ".join("a number" if kind == "d" else "an integer" for kind in layout) or "no number"
        raise self.unexpected(wanted)


class BinaryRecords(Records):
    def __init__(self, path: str, data: bytes, start: int, big_endian: bool, form: str) -> None:
        self.path, self.capacity = path, len(data) - start
        self.data, self.at, self._start = data, start, start
        self.big_endian, self._order = big_endian, ">" if big_endian else "<"
        self._integer, self._operator = BINARY_FORMS[form]
        self.widths = struct.calcsize(f"<{self._integer}"), struct.calcsize(f"<{self._operator}")

    def key(self) -> str:
        self._start = at = self.at
        if at == len(self.data):
            return ""
        self.at += 1
        return chr(self.data[at])

    def fields(self, layout: str) -> Any:
        layout = self._order + layout.replace("i", self._integer)
        try:
            values = struct.unpack_from(layout, self.data, self.at)
        except struct.error:
            raise self.error(_TRUNCATED) from None
        self.at += struct.calcsize(layout)
        return values

    def record(self, layout: str) -> Any:
        self._start = self.at
        return self.fields(layout)

    def operator(self) -> int:
        return self.fields(self._operator)[0]

    def suffix_entry(self, is_real: bool) -> Any:
        return self.record("id" if is_real else "ii")

    def heading(self, layout: str) -> tuple[Any, str]:
        *numbers, length = self.fields(f"{layout}L")
        return numbers, self.fields(f"{length}s")[0].decode(errors="backslashreplace")

    def string(self) -> bytes:
        return self.fields(f"{self.fields('i')[0]}s")[0]

    def place(self) -> str:
        return f"byte {self._start}"

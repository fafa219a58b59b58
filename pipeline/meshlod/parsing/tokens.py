"""Text as a sequence of words, whose numbers are parsed many at a time."""

import re
import warnings
from functools import cached_property

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.text import plain_text, quoted

_WORD = re.compile(rb"[^\x00- ]+")
_LARGEST_INTEGER = 2**53
_BATCH = 1 << 18
COMPILE_FROM = 1 << 20
"""With fewer numbers, loading the compiled parser takes longer than it saves."""


class Tokens:
    """A cursor over the words of a text file. Errors give the line, what was expected and what was found.

    `separators` are characters that count as blanks; `comment` starts a remark that runs to the line's end.
    """

    def __init__(self, data: bytes, separators: bytes = b"", comment: bytes | None = None) -> None:
        text = plain_text(data)
        if comment and comment in text:
            text = re.sub(re.escape(comment) + rb"[^\n]*", b"", text)
        if separators:
            text = text.translate(bytes.maketrans(separators, b" " * len(separators)))
        self.text = text
        self.characters = np.frombuffer(text, np.uint8)
        self.starts = _word_starts(self.characters)
        """Where each word begins in `text`."""
        self.position = 0
        """The index of the next word."""

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def remaining(self) -> int:
        return len(self) - self.position

    @cached_property
    def line_starts(self) -> np.ndarray:
        """The index of the first word of each line that has any, followed by the number of words."""
        after_breaks = np.searchsorted(self.starts, np.flatnonzero(self.characters == 10))
        firsts = np.concatenate([[0], after_breaks, [len(self)]])
        return firsts[np.diff(firsts, prepend=-1) > 0]

    def word_at(self, index: int) -> bytes:
        """Empty past the end."""
        match = _WORD.match(self.text, int(self.starts[index])) if index < len(self) else None
        return match[0] if match else b""

    def are(self, indices: np.ndarray, word: bytes) -> np.ndarray:
        """Which of these words are `word`, in any case. It must be at most 7 lower-case letters."""
        if not len(self):
            return np.zeros(len(indices), bool)
        # Eight bytes from each start are compared at once; near the end, from as far back as it takes.
        text = self.text.ljust(8)
        windows = np.ndarray(len(text) - 7, "<u8", text, strides=(1,))
        starts = self.starts.take(indices, mode="clip")
        within = np.minimum(starts, len(windows) - 1)
        found = windows[within] >> (8 * (starts - within)).astype(np.uint64)
        letters = (found | 0x2020202020202020) & ((1 << 8 * len(word)) - 1)
        ended = (found >> 8 * len(word)) & 0xFF <= 32
        return (letters == int.from_bytes(word, "little")) & ended & (indices < len(self))

    def error(self, message: str, index: int | None = None) -> InputError:
        """An error on the line of a word, by default the next one."""
        index = min(self.position if index is None else index, len(self) - 1)
        line = self.text.count(b"\n", 0, int(self.starts[index])) + 1 if len(self) else 1
        return InputError(f"line {line}: {message}")

    def unexpected(self, what: str, index: int | None = None) -> InputError:
        index = self.position if index is None else index
        word = self.word_at(index)
        found = quoted(word) if word else "the end of the file (truncated?)"
        if re.fullmatch(rb"[-+]?\d+,\d+([eE][-+]?\d+)?", word):
            found += " (write decimals with a point, not a comma)"
        return self.error(f"expected {what}, found {found}", index)

    def peek(self) -> bytes:
        return self.word_at(self.position)

    def word(self, what: str) -> bytes:
        return self.word_at(self.skip(1, what))

    def skip(self, count: int, what: str) -> int:
        """Step over `count` words, and return the index of the first."""
        if not 0 <= count <= self.remaining:
            if count == 1:
                raise self.unexpected(what)
            raise self.error(f"truncated: expected {count:,} values for {what}, found {self.remaining:,}")
        self.position += count
        return self.position - count

    def number(self, what: str) -> float:
        return self._one(self.skip(1, what), what)

    def integer(self, what: str) -> int:
        value = self.number(what)
        if not value.is_integer() or abs(value) >= _LARGEST_INTEGER:
            raise self.unexpected(f"an integer for {what}", self.position - 1)
        return int(value)

    def count(self, what: str) -> int:
        value = self.integer(what)
        if value < 0:
            raise self.unexpected(f"{what}, which cannot be negative", self.position - 1)
        return value

    def floats(self, count: int, what: str) -> np.ndarray:
        """The next `count` words, as float64."""
        return self.floats_at(np.arange(self.skip(count, what), self.position), what)

    def integers(self, count: int, what: str) -> np.ndarray:
        """The next `count` words, as int64."""
        return self.integers_at(np.arange(self.skip(count, what), self.position), what)

    def floats_at(self, indices: np.ndarray, what: str) -> np.ndarray:
        """The words at strictly ascending `indices`, in the same shape. The cursor stays."""
        return self._numbers(indices, what, np.float64)

    def integers_at(self, indices: np.ndarray, what: str) -> np.ndarray:
        return self._numbers(indices, what, np.int64)

    def check_indices(self, places: np.ndarray, values: np.ndarray, vertices: int) -> None:
        """`values`, read from the words at `places`, must count vertices from 0."""
        if (outside := (values < 0) | (values >= vertices)).any():
            at = int(places.flat[np.argmax(outside)])
            raise self.error(
                f"vertex index out of range: {quoted(self.word_at(at))}, with {vertices:,} vertices", at
            )

    def _numbers(self, indices: np.ndarray, what: str, dtype: type) -> np.ndarray:
        flat = indices.ravel()
        values: np.ndarray = np.empty(len(flat), dtype)
        for start in range(0, len(flat), _BATCH):
            batch = flat[start : start + _BATCH]
            if dtype is np.float64 and len(flat) >= COMPILE_FROM:
                parsed = self._parse_compiled(batch, what)
            else:
                parsed = self._parse(batch, what, dtype)
            if dtype is np.int64:
                whole = (
                    (parsed < _LARGEST_INTEGER) & (parsed > -_LARGEST_INTEGER) & (np.floor(parsed) == parsed)
                )
                if not whole.all():
                    raise self.unexpected(f"an integer for {what}", batch[np.argmin(whole)])
            values[start : start + _BATCH] = parsed
        return values.reshape(indices.shape)

    def _parse(self, indices: np.ndarray, what: str, dtype: type) -> np.ndarray:
        text = self._gather(indices)
        for kind in dict.fromkeys((dtype, np.float64)):
            if (parsed := _parse_plain(text, len(indices), kind)) is not None:
                return parsed
        return np.array([self._one(index, what) for index in indices.tolist()])

    def _parse_compiled(self, indices: np.ndarray, what: str) -> np.ndarray:
        from meshlod.parsing.decimals import parse_decimals

        parsed = np.empty(len(indices))
        parse_decimals(self.characters, self.starts[indices], parsed)
        if (left := np.isnan(parsed)).any():
            parsed[left] = self._parse(indices[left], what, np.float64)
        return parsed

    def _gather(self, indices: np.ndarray) -> bytes:
        """The text of these words, with the blanks that follow each."""
        first, stop = int(indices[0]), int(indices[-1]) + 1
        begin, end = self.starts[first], self.starts[stop] if stop < len(self) else len(self.text)
        if stop - first == len(indices):
            return self.text[begin:end]
        wanted = np.zeros(stop - first, bool)
        wanted[indices - first] = True
        lengths = np.diff(self.starts[first:stop], append=end)
        return self.characters[begin:end][np.repeat(wanted, lengths)].tobytes()

    def _one(self, index: int, what: str) -> float:
        """Also takes hexadecimal, Fortran's D for an exponent, and NaN as Microsoft's C library prints it."""
        word = self.word_at(index).lower()
        if re.fullmatch(rb"[-+]?(nan\(\w*\)|1\.#(ind|inf|[qs]nan)0*)", word):
            return np.nan
        try:
            if b"x" in word:
                return float.fromhex(word.decode())
            return float(word.replace(b"d", b"e").replace(b"_", b"?"))
        except (ValueError, OverflowError):
            raise self.unexpected(f"a number for {what}", index) from None


def _word_starts(characters: np.ndarray) -> np.ndarray:
    """A block at a time, which stays in the processor's cache."""
    blocks = [np.flatnonzero(characters[:1] > 32)]
    for start in range(0, len(characters), _BATCH):
        inked = characters[start : start + _BATCH + 1] > 32
        blocks.append(np.flatnonzero(inked[1:] > inked[:-1]) + (start + 1))
    return np.concatenate(blocks)


def _parse_plain(text: bytes, count: int, dtype: type) -> np.ndarray | None:
    """None unless the text is exactly `count` plain numbers."""
    # A last word of our own shows that parsing reached the end: older NumPy only warns when it stops early.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            values: np.ndarray = np.fromstring(text + b" 7", dtype, sep=" ")
        except ValueError:
            return None
    return values[:-1] if len(values) == count + 1 else None

"""The ten lines of text that open every .nl file."""

import re
from typing import NamedTuple

from .records import BINARY_FORMS, BinaryRecords, Records, TextRecords, as_utf8

# How many counts lines 2 to 10 must have. Writers leave out later ones, which are then zero.
_REQUIRED = (3, 2, 2, 2, 2, 2, 2, 2, 3)
_BIG_ENDIAN = 2
_MOST_OPTIONS = 9

# What the first line asks a .sol file to repeat: integers, and at most one tolerance.
AmplOptions = tuple[list[int], list[float]]


class Header(NamedTuple):
    options: AmplOptions
    variables: int
    constraints: int
    objectives: int
    defined_variables: int
    jacobian_entries: int
    gradient_entries: int
    functions: int


def open_records(path: str, data: bytes) -> tuple[Header, Records]:
    """Reads the header, refuses what it shows to be unsupported, and returns the records after it."""
    data = as_utf8(data)
    binary = re.match(rb"[bhzBHZ](?:[^\n]*\n){10}", data)
    text = TextRecords(path, binary[0] if binary else data)
    form = text.key().lower()
    if form != "g" and form not in BINARY_FORMS:
        found = f"starts with {data[:12]!r}" if form else "is empty"
        raise text.error(f"an .nl file starts with g (text) or b, h or z (binary), but this one {found}")
    options = _options(text)

    places, lines = [], []
    for required in _REQUIRED:
        words = text.words()
        if len(words) < required or not all(word.isdigit() and len(word) < 20 for word in words):
            raise text.unexpected(f"at least {required} counts")
        places.append(text.place())
        lines.append([*map(int, words), 0, 0, 0, 0])
    sizes, _, _, _, machine, discrete, entries, _, defined = lines

    if sizes[0] == 0:
        raise text.error("the model has no variables", places[0])
    if sizes[5]:
        raise text.error(f"logical constraints are not supported, and the model has {sizes[5]}", places[0])
    if binary and machine[2] > _BIG_ENDIAN:
        raise text.error(f"the file's numbers are in format {machine[2]}, which is not IEEE", places[4])
    if count := sum(discrete):
        raise text.error(
            f"integer variables are not supported, and the model has {count}; relax them", places[5]
        )

    records = BinaryRecords(path, data, binary.end(), machine[2] == _BIG_ENDIAN, form) if binary else text
    for count, what, place in (
        (sizes[0], "variables", places[0]),
        (sizes[1], "constraints", places[0]),
        (sizes[2], "objectives", places[0]),
        (entries[0] + entries[1], "nonzeros", places[6]),
        (sum(defined), "defined variables", places[8]),
    ):
        if count > records.capacity:
            cause = f"the header claims {count} {what}, more than the file can hold; is it truncated?"
            raise text.error(cause, place)
    return Header(
        options, sizes[0], sizes[1], sizes[2], sum(defined), entries[0], entries[1], machine[1]
    ), records


def _options(text: TextRecords) -> AmplOptions:
    """The first line holds a count, that many integers and, if the second of them is 3, a tolerance."""
    try:
        count, *words = text.line[1:].split() or [b"0"]
        options = [int(word) for word in words[: int(count)]]
        if 0 <= int(count) <= _MOST_OPTIONS:
            options += [0] * (int(count) - len(options))
            return options, [float(word) for word in words[len(options) :][:1] if options[1:2] == [3]]
    except ValueError:
        pass
    raise text.error("this is not the first line of an .nl file, which looks like 'g3 1 1 0'")

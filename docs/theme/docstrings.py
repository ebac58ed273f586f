"""Adapts two habits of the docstrings to the API reference."""

import re

import griffe

SHARED_ENTRY = re.compile(r"^( +)(\w+(?:, \w+)+)(: .*(?:\n\1 +.*)*)", re.M)  # As in "x, y: The point."
PAGE = re.compile(r"docs/([\w-]+\.md)")


def _one_each(entry: re.Match[str]) -> str:
    indent, names, text = entry.groups()
    return "\n".join(indent + name + text for name in names.split(", "))


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            text = SHARED_ENTRY.sub(_one_each, obj.docstring.value)
            obj.docstring.value = PAGE.sub(r"[\g<0>](\1)", text)

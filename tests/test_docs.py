"""The manual's examples run, its links lead somewhere, and its options page is current."""

import re
from dataclasses import fields
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest

from sparsealm.options import Options

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def options_page():
    lines = [
        "# Options",
        "",
        "Keywords of `solve`. [The algorithm](algorithm.md#choosing-options) says when to change them.",
        "This page is generated from `sparsealm/options.py`.",
        "",
        "| Option | Default | Other choices | Meaning |",
        "|---|---|---|---|",
    ]
    for option in fields(Options):
        choices = get_args(option.type) if get_origin(option.type) is Literal else ()
        others = ", ".join(f"`{choice!r}`" for choice in choices if choice != option.default)
        lines.append(f"| `{option.name}` | `{option.default!r}` | {others} | {option.metadata['doc']} |")
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)


@each_page
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_readme_example_finds_the_nearest_point():
    namespace = {}
    exec(examples(PAGES[0])[0], namespace)
    assert namespace["result"].success
    assert namespace["result"].x == pytest.approx(0.5**0.5, abs=1e-7)


def test_options_page_is_current():
    assert (ROOT / "docs/options.md").read_text("utf-8") == options_page(), "run python -m tests.test_docs"


if __name__ == "__main__":
    (ROOT / "docs/options.md").write_text(options_page(), "utf-8")

"""The manual's examples run, its links lead somewhere, and its reference is complete.

Run as a module, this rewrites the options page and redraws the gallery's pictures.
"""

import re
from contextlib import chdir
from dataclasses import fields
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest

import sparsealm
from sparsealm.options import Options

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
GALLERY = [page for page in PAGES if page.parent.name == "gallery" and page.stem != "index"]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def run(page):
    namespace = {"__name__": "__main__"}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)


def redraw(page):
    import matplotlib
    from PIL import Image

    with chdir(page.parent), matplotlib.rc_context({"savefig.dpi": 130}):
        run(page)
    picture = page.with_suffix(".png")
    Image.open(picture).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(
        picture, optimize=True
    )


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
    run(page)
    assert page not in GALLERY or (tmp_path / f"{page.stem}.png").exists()


@each_page
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/reference.md").read_text("utf-8"), re.M)
    assert [name for name in sparsealm.__all__ if name not in listed] == []


def test_readme_example_finds_the_nearest_point():
    namespace = {}
    exec(examples(PAGES[0])[0], namespace)
    assert namespace["result"].success
    assert namespace["result"].x == pytest.approx(0.5**0.5, abs=1e-7)


def test_options_page_is_current():
    assert (ROOT / "docs/options.md").read_text("utf-8") == options_page(), "run python -m tests.test_docs"


if __name__ == "__main__":
    (ROOT / "docs/options.md").write_text(options_page(), "utf-8")
    for page in GALLERY:
        redraw(page)

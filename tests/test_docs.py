"""The README and docs: examples run and print what is shown, links resolve, limits are current."""

import ast
import importlib
import re
from pathlib import Path

import pytest

import mixedscore
from mixedscore.structures import registry
from tests.outputs import same_output

ROOT = Path(__file__).resolve().parent.parent
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [*MANUAL, *sorted(ROOT.glob("vignettes/*.md")), ROOT / "datasets" / "README.md"]

EXAMPLE = re.compile(
    r"(?<!<!-- fragment -->\n)^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```$)?", re.M | re.S
)
LINK = re.compile(r'\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?(?: "\w+")?\)')
LIMIT = re.compile(r'\[([^\]]+)\]\(\.\./([\w/]+)\.py "(\w+)"\)')


def text_of(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [p for p in MANUAL if EXAMPLE.search(text_of(p))], ids=name_of)
def test_examples_run_and_print_what_is_shown(page, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_structures", dict(registry._BUILT_IN))
    namespace = {"__name__": "example"}
    for code, shown in EXAMPLE.findall(text_of(page)):
        exec(compile(code, name_of(page), "exec"), namespace)
        printed = capsys.readouterr().out
        assert not shown or same_output(printed, shown), f"It now prints:\n{printed}"


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("< 0.0005", "  0.0010", True),
        ("< 0.0005", "  0.0300", False),
        ("353.49", "353.48", True),
        ("353.49", "353.47", False),
        ("377.88", "377.86", False),
        ("180 rows", "181 rows", False),
        ("There is evidence", "There is no evidence", False),
    ],
)
def test_the_readme_output_may_differ_only_by_chance(old, new, same):
    shown = EXAMPLE.search(text_of(ROOT / "README.md"))[2]
    assert old in shown
    assert same_output(shown.replace(old, new), shown) == same


def prose_of(page):
    return re.sub(r"^```.*?^```", "", text_of(page), flags=re.M | re.S)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), flags=re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_relative_links_resolve(page):
    broken = []
    for path, anchor in LINK.findall(re.sub(r"`[^`\n]*`", "", prose_of(page))):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append((path, anchor))
    assert not broken


def test_the_readme_links_to_every_page():
    linked = {ROOT / path for path, _ in LINK.findall(text_of(ROOT / "README.md"))}
    assert {page for page in PAGES if page.name != "README.md"} <= linked


def test_the_reference_lists_every_public_name():
    text = text_of(ROOT / "docs" / "reference.md")
    for name in mixedscore.__all__:
        assert f"`{name}`" in text or issubclass(getattr(mixedscore, name), ValueError), name


def test_the_limits_shown_are_those_of_the_code():
    limits = LIMIT.findall(text_of(ROOT / "docs" / "limits.md"))
    assert limits
    for figure, path, name in limits:
        shown = float(figure.replace(",", "").replace(" million", "e6"))
        assert shown == getattr(importlib.import_module(path.replace("/", ".")), name), name


def test_every_limit_in_a_size_error_is_shown():
    shown = {name for *_, name in LIMIT.findall(text_of(ROOT / "docs" / "limits.md"))}
    quoted = {
        name
        for source in ROOT.glob("mixedscore/**/*.py")
        for node in ast.walk(ast.parse(text_of(source)))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "SizeError"
        for name in re.findall(r"\bMAX_\w+", ast.unparse(node))
    }
    assert quoted
    assert quoted <= shown

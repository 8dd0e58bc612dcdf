"""A Sphinx extension that lets the pages stay plain Markdown, as a repository shows it.

It adds what would be clutter there: the menu, the docstrings, and a page for each linked file.
"""

import posixpath
import re
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.addnodes import download_reference
from sphinx.application import Sphinx

import mixedscore

_TABLE = re.compile(r"^\| (\w[\w ]*) \|.*\n\|---.*\n((?:\| \[.*\n)+)", re.MULTILINE)
_FIRST_LINK = re.compile(r"^\| \[(.*?)\]\((.*?)\.md\)", re.MULTILINE)
_NAME = re.compile(r"\[`(\w+)`\]\(.*?\)")
_linked_files: set[str] = set()


def _menu(readme: str) -> Iterator[str]:
    """A section for each of the README's tables of pages, named by its first column."""
    for heading, rows in _TABLE.findall(readme):
        entries = "\n".join(f"{title} <{page}>" for title, page in _FIRST_LINK.findall(rows))
        yield f"```{{toctree}}\n:hidden:\n:caption: {heading.capitalize()}\n\n{entries}\n```"


def _with_docstrings(page: str) -> str:
    """Add the docstrings in the table's order, and link the table to them and not to files."""
    listed = [name for name in _NAME.findall(page) if name in mixedscore.__all__]
    parts = [_NAME.sub(r"{py:obj}`~mixedscore.\1`", page)]
    for name in dict.fromkeys([*listed, *mixedscore.__all__]):
        member = getattr(mixedscore, name)
        if not isinstance(member, type):
            directive = f"autofunction:: mixedscore.{name}"
        elif issubclass(member, Exception):
            directive = f"autoexception:: mixedscore.{name}\n   :show-inheritance:"
        else:
            options = "   :members:\n   :exclude-members: from_findings"
            directive = f"autoclass:: mixedscore.{name}()\n{options}"
        parts.append(f"```{{eval-rst}}\n.. {directive}\n```")
    return "\n\n".join(parts)


def _extend_page(app: Sphinx, name: str, source: list[str]) -> None:
    if name == app.config.root_doc:
        source[0] = "\n\n".join([source[0], *_menu(source[0])])
    elif name == "docs/reference":
        source[0] = _with_docstrings(source[0])
    elif name == "vignettes/README":  # the menu lists the vignettes themselves
        source[0] = f"---\norphan: true\n---\n{source[0]}"


def _link_to_listings(app: Sphinx, page: nodes.document) -> None:
    """Show a linked file in the browser, where Sphinx would offer to download it."""
    name = app.env.docname
    for link in list(page.findall(download_reference)):
        path = posixpath.normpath(posixpath.join(posixpath.dirname(name), link["reftarget"]))
        if not re.fullmatch(r"vignettes/\w+\.py", path):  # a notebook is meant to be downloaded
            _linked_files.add(path)
            address = app.builder.get_relative_uri(name, f"source/{path}")
            link.replace_self(nodes.reference("", "", *link.children, refuri=address))


def _extra_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    for path in sorted(_linked_files):
        text = Path(app.srcdir, path).read_text(encoding="utf-8")
        language = {".py": "python", ".toml": "toml", ".R": "r"}.get(Path(path).suffix, "text")
        listing = app.builder.highlighter.highlight_block(text, language)
        body = f"<h1>{escape(path)}</h1>{listing}"
        yield f"source/{path}", {"title": escape(path), "body": body}, "page.html"


def _add_index(app: Sphinx, error: Exception | None) -> None:
    """A web server looks for index.html."""
    if error is None:
        front = Path(app.outdir, f"{app.config.root_doc}.html")
        front.with_name("index.html").write_bytes(front.read_bytes())


def setup(app: Sphinx) -> None:
    app.connect("source-read", _extend_page)
    app.connect("doctree-read", _link_to_listings, priority=400)  # before downloads are collected
    app.connect("html-collect-pages", _extra_pages)
    app.connect("build-finished", _add_index)

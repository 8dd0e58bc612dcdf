"""A Sphinx extension that lets the pages stay plain Markdown, as a repository shows it.

It adds what would be clutter there: the menu, the docstrings, and a page for each linked source
file. Mathematics becomes MathML, so the site needs no network and bad TeX fails the build.
"""

import posixpath
import re
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.addnodes import download_reference
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import mixedscore

_TABLE = re.compile(r"^\| (\w[\w ]*) \|.*\n\|---.*\n((?:\| \[.*\n)+)", re.MULTILINE)
_FIRST_LINK = re.compile(r"^\| \[(.*?)\]\((.*?)\.md\)", re.MULTILINE)
_linked_files: set[str] = set()


def _menu(readme: str) -> Iterator[str]:
    """A section for each of the README's tables of pages, named by its first column."""
    for heading, rows in _TABLE.findall(readme):
        entries = "\n".join(f"{title} <{page}>" for title, page in _FIRST_LINK.findall(rows))
        yield f"```{{toctree}}\n:hidden:\n:caption: {heading.capitalize()}\n\n{entries}\n```"


def _docstrings() -> Iterator[str]:
    """Functions, then the result, then the errors."""

    def rank(name: str) -> int:
        member = getattr(mixedscore, name)
        return 1 + issubclass(member, Exception) if isinstance(member, type) else 0

    directives = [
        "autofunction:: mixedscore.{}",
        "autoclass:: mixedscore.{}()\n   :members:\n   :exclude-members: from_findings",
        "autoexception:: mixedscore.{}\n   :show-inheritance:",
    ]
    for name in sorted(mixedscore.__all__, key=rank):
        yield f"```{{eval-rst}}\n.. {directives[rank(name)].format(name)}\n```"


def _extend_page(app: Sphinx, name: str, source: list[str]) -> None:
    if name == app.config.root_doc:
        source[0] = "\n\n".join([source[0], *_menu(source[0])])
    elif name == "docs/reference":
        source[0] = "\n\n".join([source[0], *_docstrings()])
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


def _write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    block = isinstance(node, nodes.math_block)
    mathml = tex2mathml(node.astext(), as_block=block)
    writer.body.append(f'<div class="math">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", _extend_page)
    app.connect("doctree-read", _link_to_listings, priority=400)  # before downloads are collected
    app.connect("html-collect-pages", _extra_pages)
    app.connect("build-finished", _add_index)
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))

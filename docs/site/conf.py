"""Sphinx's settings for `python run.py docs`, which reads the pages where they lie."""

import sys
from pathlib import Path

import mixedscore

sys.path.insert(0, str(Path(__file__).parent))

project = "mixedscore"
release = mixedscore.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "vignettes/*.md", "datasets/README.md"]
exclude_patterns = [".*", "build"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # puts MathJax in the site, which then needs no network
    "repository_pages",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
smartquotes_action = "D"  # dashes only: the quotes in docstrings are those of Python strings

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_copy_source = False
html_show_copyright = False
html_static_path = ["style.css"]
html_css_files = ["style.css"]

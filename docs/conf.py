"""Builds the manual as a site: ``sphinx-build -W docs build/site``, with the extra ``docs``."""

import re

from pygments.lexers import TextLexer

project = "jamloop"
html_title = "jamloop"
html_theme = "furo"
html_show_copyright = False
smartquotes = False  # it would turn --live into a dash and "live"

extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3  # so that a link to a heading is written as GitHub has it


def add_navigation(app, page, source):
    """Make the sidebar from the lists in index.md. GitHub would show a ``toctree`` as code."""
    if page != "index":
        return
    for caption, section in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", source[0], re.M):
        pages = "\n".join(re.findall(r"\]\((\S+)\.md\)", section))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_navigation)

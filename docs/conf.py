"""Sphinx configuration. The build needs no network."""

import argparse
import os
import re
from pathlib import Path

from docutils import nodes
from docutils.parsers.rst import Directive

import echotetra
from echotetra.cli.grammar.parser import build_parser

project = "echotetra"
copyright = "the echotetra developers"
release = echotetra.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "matplotlib.sphinxext.plot_directive",
]
default_role = "py:obj"
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
nitpicky = True
nitpick_ignore_regex = [("py:.*", r"(?!echotetra\.).*")]

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False

plot_include_source = True
plot_formats = [("png", 110)]
plot_html_show_formats = False
plot_html_show_source_link = False

html_theme = "pydata_sphinx_theme"
html_title = "echotetra"
html_static_path = ["_static"]
html_css_files = ["wide-code.css"]
html_theme_options = {"header_links_before_dropdown": 4}

_ELSEWHERE = {
    "astropy.": "https://docs.astropy.org/en/stable/api/{}.html",
    "matplotlib.": "https://matplotlib.org/stable/api/_as_gen/{}.html",
}


def link_elsewhere(app, env, node, text):
    """These projects have a page for each class, so no inventory has to be downloaded."""
    for prefix, address in _ELSEWHERE.items():
        if node["reftarget"].startswith(prefix):
            return nodes.reference("", "", text, refuri=address.format(node["reftarget"]))
    return None


_API = Path(__file__).with_name("api.rst").read_text("utf-8")
_MADE_BY_USERS = re.findall(r"`(\w+)`", re.search(r"(?s)You may build .*? yourself", _API)[0])


def hide_arguments_of_results(app, what, name, obj, options, signature, returned):
    """The arguments that build a result are not public."""
    if what == "class" and signature and obj.__name__ not in _MADE_BY_USERS:
        return "", None
    return None


class CommandHelp(Directive):
    """A section for each command, with its own help text."""

    def run(self):
        os.environ["COLUMNS"] = "80"
        actions = build_parser()._actions
        commands = next(a for a in actions if isinstance(a, argparse._SubParsersAction))
        sections = []
        for name, parser in commands.choices.items():
            text = nodes.literal_block(text=parser.format_help(), language="text")
            sections.append(nodes.section("", nodes.title(text=name), text, ids=[name]))
        return sections


def setup(app):
    app.connect("missing-reference", link_elsewhere)
    app.connect("autodoc-process-signature", hide_arguments_of_results, priority=400)
    app.add_directive("command-help", CommandHelp)

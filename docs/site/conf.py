"""Sphinx's settings. `make docs` gathers the README, the manual and the vignettes beside these."""

from docutils.nodes import SkipNode
from latex2mathml.converter import convert

import hiwreg

project, release = "hiwreg", hiwreg.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "hiwreg", False

myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
html_math_renderer = "mathml"
# The tests run the notebooks, which are stored with their output.
nb_execution_mode = "off"

default_role = "literal"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = False

html_static_path, html_css_files = ["static"], ["tables.css"]


def keep_first_line(app, what, name, obj, options, lines):
    """napoleon would take what stands before a colon in a property's first line for its type."""
    if what == "property":
        lines[:0] = ["..", ""]


def as_mathml(display):
    """Browsers draw MathML themselves, so equations need no script from the network."""

    def visit(writer, node):
        tex = node.astext().replace("{aligned}", "{align*}")
        writer.body.append(convert(tex, display=display))
        raise SkipNode

    return visit, None


def setup(app):
    app.add_html_math_renderer("mathml", as_mathml("inline"), as_mathml("block"))
    # Its members are put in the order of their source, which this lets Sphinx find.
    hiwreg.HIWResults.__module__ = "hiwreg.results"
    app.connect("autodoc-process-docstring", keep_first_line, priority=100)

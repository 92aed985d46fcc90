"""Sphinx's settings. `make docs` gathers the README, the manual and the vignettes beside these."""

import hiwreg

project, release = "hiwreg", hiwreg.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "hiwreg", False

myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
# The tests run the notebooks, which are stored with their output.
nb_execution_mode = "off"

default_role = "literal"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

html_static_path, html_css_files = ["static"], ["tables.css"]

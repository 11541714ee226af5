"""The manual as a site: `make docs`. Every warning is an error there, and so is any link that leads nowhere."""

from spindlecast import __version__

project, release = "spindlecast", __version__
copyright = "the spindlecast authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"  # the docstrings give each type in words
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
napoleon_use_rtype = False

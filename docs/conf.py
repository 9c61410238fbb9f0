"""Sphinx's settings. Its source folder is the project's root, which has the README and the notebooks."""

project = "multiad-opt"
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
default_role = "literal"
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run them
autodoc_typehints = "none"
napoleon_use_ivar = True

"""Settings for the manual as a site: sphinx-build -W docs build/manual"""

import vmo_asktell

project = "vmo_asktell"
release = vmo_asktell.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]
exclude_patterns = ["examples"]

# The pages are plain Markdown, so that they also read well in the repository. With this setting,
# a link to a heading has the same form in both places.
myst_heading_anchors = 4

# In a docstring, a name in backticks links to its entry if it has one, and is plain code if not.
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_use_ivar = True
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 88

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False

import shutil
from pathlib import Path

import pkf

project = "pkf"
author = "The pkf developers"
copyright = "2026, the pkf developers"
release = pkf.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute"]
default_role = "literal"
html_theme = "furo"
html_title = f"pkf {release}"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
# The tutorials keep their outputs, and CI runs them.
nb_execution_mode = "off"

autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_default_options = {"members": True}
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_custom_sections = [("Returns", "notes_style")]
templates_path = ["_templates"]

_here = Path(__file__).parent
shutil.copytree(_here.parent / "tutorials", _here / "tutorials", dirs_exist_ok=True)

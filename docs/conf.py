"""Build with: sphinx-build -W -b html docs docs/_build/html"""

from importlib import import_module

import robstat

project = "robstat"
author = "The robstat developers"
copyright = author
release = robstat.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "myst_parser",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates", "course"]
templates_path = ["_templates"]
default_role = "py:obj"

html_theme = "furo"
html_title = f"robstat {release}"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False

sphinx_gallery_conf = {
    "examples_dirs": "course",
    "gallery_dirs": "lessons",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
}

PUBLIC_MODULES = ["criteria", "datasets", "losses", "plans", "plot", "sklearn", "teaching"]


def require_every_public_name(app, environment):
    """Fail the build if the reference leaves a public name out."""
    modules = [robstat, *(import_module(f"robstat.{name}") for name in PUBLIC_MODULES)]
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    if missing := public - set(environment.domains["py"].objects):
        raise ValueError(f"reference.md does not list {', '.join(sorted(missing))}.")


def setup(app):
    app.connect("env-check-consistency", require_every_public_name)

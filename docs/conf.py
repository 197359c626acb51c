"""Build with: sphinx-build docs docs/_build. It needs the extra `docs`, and no network."""

import re

from docutils.nodes import SkipNode
from latex2mathml.converter import convert
from sphinx_gallery.sorting import ExplicitOrder

import skde

project = "skde"
release = skde.__version__
html_title = f"skde {release}"
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

smartquotes = False  # which would curl the quotes of default values
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
numpydoc_attributes_as_param_list = True

EXAMPLES = [
    "tune_a_model",
    "ensemble",
    "calibrate_ode",
    "truss",
    "external_program",
    "laboratory",
    "welded_beam",
    "adaptation",
    "write_a_variant",
]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder([f"{name}.py" for name in EXAMPLES]),
    "download_all_examples": False,
    "write_computation_times": False,
}

# The gallery's settings hold an object, so Sphinx cannot keep them between builds.
suppress_warnings = ["config.cache"]

html_theme = "pydata_sphinx_theme"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
# Sphinx's default would load a script from the network whenever a page is read.
html_math_renderer = "mathml"
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {"show_prev_next": True, "navigation_with_keys": False}


def link_to_the_gallery(app, name, source):
    """In the repository a page links to an example's file, and here to its page."""
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    source[0] = source[0].replace("](../examples/README.rst)", "](gallery/index.rst)")


def link_a_short_name(app, env, node, text):
    """Let a docstring say `JADE` or `Optimizer.fit`, from whichever module it is in."""
    target = node["reftarget"]
    if node.get("reftype") == "term":  # of scikit-learn's glossary, in a docstring that we inherit
        return text
    if node.get("refdomain") != "py" or target.startswith("skde."):
        return None
    for module in ("skde", "skde.optimizers", "skde.plot"):
        full_name = f"{module}.{target}"
        found = env.domains["py"].resolve_xref(
            env, node["refdoc"], app.builder, "obj", full_name, node, text
        )
        if found is not None:
            return found
    return None


def write_inline_math(translator, node):
    translator.body.append(convert(node.astext(), display="inline"))
    raise SkipNode


def write_math_block(translator, node):
    translator.body.append(f"<p>{convert(node.astext(), display='block')}</p>")
    raise SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_inline_math, None), (write_math_block, None))
    app.connect("source-read", link_to_the_gallery)
    app.connect("missing-reference", link_a_short_name)

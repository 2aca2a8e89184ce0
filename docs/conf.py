"""The settings of the site that ``make docs`` builds with Sphinx.

The pages are plain Markdown, so that they also read well on a git host. Two of them are expanded here: the
links of index.md become the navigation, and the names in api.md are followed by their docstrings.
"""

import inspect
import re
import typing
from importlib import import_module

from sphinx.util.inspect import stringify_signature

import torchdmol

project = "torchdmol"
release = torchdmol.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
myst_heading_anchors = 3
smartquotes = False
highlight_language = "none"

autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_default_options = {
    "members": True,
    "inherited-members": "Module, tuple, BaseException",
    "exclude-members": "optimizer, scheduler",  # the defaults of Plugins would pass for its methods
}
napoleon_use_ivar = True
python_use_unqualified_type_names = True
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"torchdmol {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a page that is opened as a file may not fetch the others


def navigation(index: str) -> str:
    """A hidden toctree for each section of the index whose table rows start with a link to a page."""
    trees = []
    for section in index.split("\n## ")[1:]:
        if pages := re.findall(r"^\| \[[^\]]+\]\(([\w-]+)\.md\)", section, re.MULTILINE):
            caption = section.partition("\n")[0]
            trees += ["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]
    return "\n".join(trees)


def docstrings(paragraph: re.Match[str]) -> str:
    """The autodoc directives for a paragraph of the form "In `module`: `name`, `name`."."""
    module, *names = re.findall(r"`([\w.]+)`", paragraph[0])
    lines = ["```{eval-rst}"]
    for name in names:
        kind = "class" if inspect.isclass(getattr(import_module(module), name)) else "function"
        lines.append(f".. auto{kind}:: {module}.{name}")
    return "\n".join([*lines, "```"])


def expand(app, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += "\n" + navigation(source[0])
    elif page == "api":
        source[0] = re.sub(r"^In `[\w.]+`: [^.]+\.$", docstrings, source[0], flags=re.MULTILINE)


def inherit_attributes(app, what, name, obj, options, lines: list[str]) -> None:
    """Add the attributes that a class's bases describe, such as the error bars that all fits share."""
    for base in obj.__mro__[1:] if what == "class" else ():
        _, heading, attributes = (inspect.getdoc(base) or "").partition("Attributes:")
        if heading and base.__module__.startswith("torchdmol"):
            lines += ["", *(heading + attributes).splitlines(), ""]


def list_options(app, what, name, obj, options, lines: list[str]) -> None:
    """Name the keywords of a function whose overloads show them only as ``**options``."""
    if what == "function" and any("**" in str(inspect.signature(each)) for each in typing.get_overloads(obj)):
        parameters = inspect.signature(obj).parameters.values()
        keywords = [
            f"``{each.name}={each.default!r}``" for each in parameters if each.kind is each.KEYWORD_ONLY
        ]
        lines += ["", f"The options are {', '.join(keywords)}.", ""]


def escape_bars(app, what, name, obj, options, lines: list[str]) -> None:
    """In a docstring, |x| is an absolute value. reStructuredText would take it for a substitution."""
    lines[:] = [re.sub(r"(``.*?``)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def plain_defaults(app, what, name, obj, options, signature: str | None, returns: str | None):
    """Write ``...`` for a default such as ``<factory>``, at which Sphinx gives up laying out a signature."""
    if obj is torchdmol.EnergyFunctional:  # autodoc would show the arguments of its base's __new__
        signature = stringify_signature(
            inspect.signature(obj), show_return_annotation=False, unqualified_typehints=True
        )
    return signature and re.sub(r"<[^<>]+>", "...", signature), returns


def setup(app) -> None:
    app.connect("autodoc-process-signature", plain_defaults)
    for step in (inherit_attributes, list_options, escape_bars):
        app.connect("autodoc-process-docstring", step, priority=400)  # before Napoleon reads the sections
    app.connect("source-read", expand)

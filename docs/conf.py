"""The site's settings.

The pages are plain Markdown, so what only Sphinx understands is appended here as they are read.
"""

import re
from contextlib import redirect_stdout, suppress
from io import StringIO

from sphinx.application import Sphinx

from mmpad_plugin import __version__, _cli

project, release = "mmpad-plugin", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"{project} {release}"
html_show_copyright = False
default_role, add_module_names = "literal", False
myst_heading_anchors = 3
autodoc_member_order, autodoc_typehints = "bysource", "none"
smartquotes = False
strip_signature_backslash = True  # or `labels_` would lose its underscore
napoleon_use_ivar, napoleon_use_rtype = True, False

_API = """
## The detector
```{eval-rst}
.. autoclass:: mmpad_plugin.MMPAD
   :members:
   :exclude-members: set_fit_request, set_predict_request, set_predict_proba_request
.. autoclass:: mmpad_plugin.Stream()
   :members:
```
## Functions
```{eval-rst}
.. autofunction:: mmpad_plugin.matrix_profile
.. autofunction:: mmpad_plugin.tune
.. autofunction:: mmpad_plugin.madrid
.. autofunction:: mmpad_plugin.diagnose
.. autofunction:: mmpad_plugin.register
```
## Their results
```{eval-rst}
.. currentmodule:: mmpad_plugin._profile.matrix
.. autoclass:: Profile()
   :members:
.. currentmodule:: mmpad_plugin._madrid.result
.. autoclass:: Discords()
   :members:
```
## Evaluation
```{eval-rst}
.. autofunction:: mmpad_plugin.evaluation.compare
.. autoclass:: mmpad_plugin.evaluation.Comparison()
.. autofunction:: mmpad_plugin.evaluation.vus
.. autofunction:: mmpad_plugin.evaluation.metric_window
```
## Generated series
```{eval-rst}
.. automodule:: mmpad_plugin.datasets
   :members:
```
"""


def _navigation(index: str) -> str:
    """Return a menu with a part for each section of the index, and the pages that it links."""
    menu = ""
    for section in index.split("\n## ")[1:]:
        pages = "\n".join(re.findall(r"\]\(([\w-]+)\.md\)", section))
        menu += f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n{pages}\n```\n"
    return menu


def _help_of(command: str) -> str:
    with redirect_stdout(StringIO()) as text, suppress(SystemExit):
        _cli.main([command, "--help"])
    return f"\n## mmpad {command}\n```text\n{text.getvalue()}```\n"


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += _navigation(source[0])
    elif page == "api":
        source[0] += _API
    elif page == "commands":
        source[0] += "".join(_help_of(each.name) for each in _cli.app.registered_commands)


def setup(app: Sphinx) -> None:
    """Have Sphinx complete each page as it reads it."""
    app.connect("source-read", _complete)

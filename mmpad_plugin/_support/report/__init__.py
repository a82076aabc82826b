"""HTML pages that need no other file and no network."""

import base64
import io
import os
import warnings
from typing import TYPE_CHECKING, Any

import jinja2

from mmpad_plugin import __version__
from mmpad_plugin._support.atomic import written_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_page(path: str | os.PathLike[str], template: str, **values: Any) -> None:
    """Fill one of `templates/` with `values`, all of them escaped, and write it whole."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["image_source"] = image_source
    page = environment.get_template(template).render(version=__version__, **values)
    with written_whole(path) as draft:
        # A file name need not be valid Unicode.
        draft.write_text(page, encoding="utf-8", errors="replace")


def image_source(figure: "Figure") -> str:
    """Return `figure` as a data URL. In SVG the browser sets the text, so any script shows."""
    import matplotlib

    image = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(image, format="svg", dpi=144, bbox_inches="tight")
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"

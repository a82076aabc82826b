import base64
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

from mmpad_plugin._support.report import image_source, write_page


def test_a_title_stays_text_and_the_stylesheet_is_inside(tmp_path):
    write_page(tmp_path / "page.html", "base.html", title="<b>温度</b> {{ 1 + 1 }}")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<h1>&lt;b&gt;温度&lt;/b&gt; {{ 1 + 1 }}</h1>" in page
    assert "tabular-nums" in page


@pytest.mark.filterwarnings("error:Glyph")
def test_a_figure_keeps_text_that_its_font_lacks():
    figure = Figure()
    figure.suptitle("温度 <b>")
    header, content = image_source(figure).split(",")
    assert header == "data:image/svg+xml;base64"
    assert "温度 <b>" in ElementTree.fromstring(base64.b64decode(content)).itertext()

"""The page of `mmpad detect --report`, in a real browser."""

import base64
import shutil

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin._cli import main
from mmpad_plugin._explain import Anomaly, Findings
from mmpad_plugin._explain.chart import charts, plotly_script
from mmpad_plugin._explain.picture import Picture
from mmpad_plugin._series import Series

N, FAULT = 900, 500
TIMES = pd.date_range("2025-01-06", periods=N, freq="10min", name="time")
NAMES = ["<b>%{x}</b> &amp; 温度", "</script><img src=x>", "<a href='x'>$a^$</a>"]
WAVE = np.sin(2 * np.pi * np.arange(N) / 25)[:, None]
FRAME = pd.DataFrame(WAVE + np.random.default_rng(0).normal(0, 0.03, (N, 3)), TIMES, NAMES).round(3)
FRAME.iloc[FAULT : FAULT + 25, 0] *= -1
FRAME["<i>dead</i>"], FRAME["label"] = 7, (np.arange(N) // 25 == FAULT // 25).astype(int)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver", reason="needs selenium")
    from selenium.webdriver.support.wait import WebDriverWait

    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("needs a browser: Debian's chromium and chromium-driver")
    folder = tmp_path_factory.mktemp("report")
    FRAME.to_csv(folder / "pump.csv")
    with pytest.raises(SystemExit, match="0"):
        main(["detect", str(folder / "pump.csv"), "--top=1", f"--report={folder / 'out.html'}"])

    options = webdriver.ChromeOptions()
    options.binary_location = program
    for argument in ("headless", "no-sandbox", "window-size=1200,1200"):
        options.add_argument(f"--{argument}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")  # no network
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        # The page must show the file's times, not the reader's.
        browser.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "Asia/Tokyo"})
        browser.get((folder / "out.html").as_uri())
        browser.wait = WebDriverWait(browser, 60, 0.1).until
        browser.wait(lambda _: browser.find_elements("css selector", ".drawn"))
        yield browser


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)"
    return browser.execute_script(script, selector)


def shown_times(browser):
    script = "return document.querySelector('.lanes').layout.xaxis.range"
    return list(map(pd.Timestamp, browser.execute_script(script)))


def mouse(browser):
    from selenium.webdriver import ActionChains

    lane = browser.find_element("css selector", ".lanes .xy2 .nsewdrag")
    return ActionChains(browser, duration=50).move_to_element(lane)


def test_the_page_needs_nothing_else_and_raises_no_error(browser):
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def test_it_opens_with_the_count_and_the_worst(browser):
    [verdict], [caption] = texts(browser, "h1 + p"), texts(browser, "figcaption")
    when, until = texts(browser, "td")[3:5]
    assert pd.Timestamp(when) < TIMES[FAULT + 12] < pd.Timestamp(until)
    reason = texts(browser, "td")[texts(browser, "th").index("reason")]
    assert reason
    assert verdict == f"1 anomaly, in {NAMES[0]} at {when}: {reason}."
    assert caption == f"#1  {when} {NAMES[0]}{reason}"


def test_names_stay_text_and_labels_are_drawn(browser):
    assert texts(browser, ".lanes .annotation-text")[1:7] == ["labelled", "score", *NAMES, "#1"]
    assert texts(browser, ".folded") == ["1 channel is constant: <i>dead</i>."]
    assert browser.find_elements("css selector", "img, .lanes .annotation a") == []
    shapes = browser.execute_script("return document.querySelector('.lanes').layout.shapes")
    [label] = [each for each in shapes if each.get("opacity") == 1]
    assert [pd.Timestamp(label[end]) for end in ("x0", "x1")] == [TIMES[FAULT], TIMES[FAULT + 24]]


def test_hovering_reads_the_files_own_time_and_value(browser):
    mouse(browser).move_by_offset(9, 0).perform()
    [when] = browser.wait(lambda _: texts(browser, ".lanes .axistext"))
    assert f"{NAMES[0]}: {FRAME.loc[when, NAMES[0]]:g}" in [
        text.replace("\u2212", "-") for text in texts(browser, ".lanes .hovertext")
    ]


def test_dragging_zooms_and_a_panels_title_zooms_to_its_anomaly(browser):
    assert shown_times(browser) == [TIMES[0], TIMES[-1]]
    mouse(browser).click_and_hold().move_by_offset(-50, 0).move_by_offset(
        -50, 0
    ).release().perform()
    browser.wait(lambda _: shown_times(browser)[0] > TIMES[300])
    assert shown_times(browser)[1] < TIMES[FAULT - 25]
    browser.find_element("css selector", "figcaption button").click()
    browser.wait(lambda _: shown_times(browser)[1] > TIMES[FAULT + 25])
    assert TIMES[300] < shown_times(browser)[0] < TIMES[FAULT]


def test_the_channel_and_reason_are_in_view_on_a_narrow_screen(browser):
    metrics = {"width": 500, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    cells = browser.find_elements("css selector", "[data-name=channels], [data-name=reason]")
    edges = [each.rect["x"] + each.rect["width"] for each in cells if each.is_displayed()]
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert len(edges) == 2
    assert max(edges) <= 500


def test_the_headline_names_the_worst_group_without_its_file(command, tmp_path):
    hosts = [FRAME[NAMES[0]].rename("load").to_frame().assign(host=name) for name in "ab"]
    pd.concat(hosts).to_csv("fleet.csv")
    command("detect fleet.csv --report out.html")
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "2 anomalies in 2 series. The worst is in load (host a) at 2025-01-09" in page


@pytest.mark.parametrize(("n_series", "n_rows", "n_channels"), [(1, 10**6, 4), (12, 4_000, 70)])
def test_a_page_stays_under_10_mb_and_keeps_every_anomaly(n_series, n_rows, n_channels):
    values = np.random.default_rng(0).normal(size=(n_rows, n_channels))
    starts = np.arange(1, 21) * (n_rows // 25)
    values[starts, 0] = 99
    anomalies = [Anomaly(start, start + 100, 2.0, [0], 0) for start in starts]
    series, places = Series(values), np.arange(n_rows)
    findings = Findings(series, values[:, 1], 1.0, 100, anomalies, series, places, places)
    drawn = charts([Picture(findings)] * n_series)
    assert len(str(drawn)) + len(plotly_script().encode()) < 9_500_000
    x, y = (np.frombuffer(base64.b64decode(drawn[0]["lanes"][1][axis])) for axis in "xy")
    assert x[y == 99].tolist() == starts.tolist()

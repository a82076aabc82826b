import re

import pytest
from examples import PAGES, ROOT, rerun, stable

FAULTS = {"orders": "2025-03-19", "disk_io": "2025-03-11", "temperature": "2025-03-25"}


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run_as_typed_and_print_what_is_shown(page, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    shown = stable((ROOT / page).read_text(encoding="utf-8"))
    assert shown
    assert stable(rerun(page)) == shown, "If the new output is right, run `make examples`."


@pytest.mark.parametrize("page", PAGES[:2])
def test_the_shop_s_list_begins_with_its_three_faults(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    rows = re.findall(r"^[123]  (\S+) .*? \d\.\d+  (\w+)", text, re.M)[:3]
    assert {channel: day for day, channel in rows} == FAULTS


@pytest.mark.parametrize("page", PAGES[:2])
def test_only_setting_up_is_left_unrun(page):
    blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)
    assert {line.split()[0] for block in blocks for line in block.splitlines()} <= {
        "make",
        "pip",
        ".",
    }


def test_numbers_and_order_may_change_but_not_words_or_dates():
    shown = "```console\n$ list\n1  2025-03-19  0.52  orders\n2  2025-03-11  -3  disk\n```\n"
    alike = "```console\n$ list\n1 2025-03-11 1,400 disk\n2 2025-03-19 1e-05 orders\n```\n"
    assert stable(alike) == stable(shown)
    for old, new in [("03-19", "03-18"), ("orders", "disk")]:
        assert stable(shown.replace(old, new)) != stable(shown)


def test_links_outside_the_site_lead_to_files():
    for page in ("README.md", "CONTRIBUTING.md"):
        for target in re.findall(r"\]\((?!https:)([^)#]+)", (ROOT / page).read_text("utf-8")):
            assert (ROOT / target).is_file(), f"{page} links to {target}"

"""`--report`, read as text and in a browser."""

import base64
import contextlib
import io
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxev
from jaxev.cli import main

UNITS = r"<script>$\x^$ 米</script>"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Of a short, rising record of two kinds of year, with one great flood: everything that there is to warn of."""
    folder, years = tmp_path_factory.mktemp("report"), np.arange(2000, 2024)
    values = np.array([*np.linspace(100, 125, 12), *np.linspace(200, 230, 11), 900]).round()
    pd.DataFrame({"year": [*years, 2024], "flow": [*values, -999]}).to_csv(folder / "a&b.csv", index=False)
    words = ["fit", str(folder / "a&b.csv"), "--units", UNITS, "--report", str(folder / "page.html")]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([*words, "--seed", "7", "--json", "--no-cache"]) == 0
    return folder / "page.html", json.loads(printed.getvalue()), values


def test_the_page_leads_with_the_levels_and_warns_in_words(report):
    path, found, values = report
    page = path.read_text(encoding="utf-8")
    order = ["levels", "warnings", "plots", "parameters", "comparison", "source", "provenance"]
    assert re.findall(r'<(?:section|footer) id="(\w+)"', page) == order
    assert f"<strong>{found['return_levels'][-1]['estimate']:.1f} " in page
    for topic in ("Short record", "Long extrapolation", "Trend", "One value dominates", "Methods disagree", "Poor fit"):
        assert f"<li>{topic}" in page and any(warning.startswith(topic) for warning in found["warnings"])
    assert "-999" in page and "--seed 7" in page and f"jaxev {jaxev.__version__}" in page
    without = re.search(r"without the value 900 of 2023, the 100-year level would be ([\d.]+)", page)[1]
    assert float(without) == pytest.approx(float(jaxev.fit(values[:-1]).return_level(100)), abs=0.05)


def test_users_text_stays_text(report):
    page = report[0].read_text(encoding="utf-8")
    assert "<script" not in page and "<h1>a&amp;b</h1>" in page and "://" not in page
    plot = base64.b64decode(re.search(r'src="data:image/svg\+xml;base64,([^"]+)', page)[1]).decode()
    assert r"Return level (&lt;script&gt;$\x^$ 米&lt;/script&gt;)" in plot


def test_a_browser_needs_no_network_and_no_sideways_scrolling(report):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("Chromium is not installed")
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        page, requests, messages = browser.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: messages.append(message.text))
        for width, media in ((1200, "screen"), (360, "screen"), (670, "print")):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(media=media)
            page.goto(report[0].as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 0).length") == 8
            assert page.locator("#levels table").bounding_box()["y"] < 800
        browser.close()
    assert {url for url in requests if not url.startswith("data:")} == {report[0].as_uri()} and not messages

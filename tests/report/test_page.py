"""The HTML page, in a real browser."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from tests.support import write_study

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")

NAME = "<img src=x onerror=alert(1)></script>%{y}"
UNITS = f"gen,name,fuel,no_load_cost\n1,{NAME},coal,0\n2,Harbour,gas,50"
LOAD = "time,scale\n" + "".join(f"2030-07-01 {hour:02}:00,{0.7 + hour / 8}\n" for hour in range(6))


@pytest.fixture
def explore(cli):
    """Opens the latest run's page. It must raise no error, and ask for nothing but itself."""
    troubles = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)

        def opened(*run):
            cli("report", *run, "--html", "page.html")
            page = browser.new_page(viewport={"width": 1200, "height": 4000})
            page.on("pageerror", troubles.append)
            page.on("dialog", troubles.append)
            page.on("request", lambda request: request.url.startswith(("file:", "data:")) or troubles.append(request))
            page.goto(Path("page.html").resolve().as_uri())
            page.wait_for_function("[...document.querySelectorAll('.chart, #network')].every(own => own._fullLayout)")
            return page

        yield opened
        browser.close()
    assert troubles == []


def hover_text(page, target, x=0.5, y=0.5):
    page.evaluate("document.querySelectorAll('.js-plotly-plot').forEach(own => Plotly.Fx.unhover(own))")
    box = target.bounding_box()
    page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"], steps=3)
    page.wait_for_function("[...document.querySelectorAll('.hoverlayer')].some(own => own.textContent)")
    return " ".join(page.locator(".hoverlayer").all_text_contents())


def test_hover_zoom_diagram_and_sorting(explore, cli, tmp_path):
    cli("solve", write_study(tmp_path, units=UNITS, load=LOAD), "--label", "July")
    page = explore()
    assert page.inner_text("h1").startswith("Run 1 (July)")
    plot = "[aria-label='{}'] .nsewdrag".format
    assert "coal" in (shown := hover_text(page, page.locator(plot("Dispatch against load")))) and "2030" in shown
    assert NAME in hover_text(page, page.locator(plot("Commitment")), y=0.25)

    box = page.locator(plot("Dispatch against load")).bounding_box()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 100, steps=4)
    page.mouse.up()
    page.wait_for_function(
        "document.querySelector(\"[aria-label='Voltage band']\").layout.xaxis.range[0] > '2030-07-01 01'"
    )

    assert page.locator("output").inner_text() == "period 6, 2030-07-01 05:00"
    page.select_option("select", "price")
    page.locator("input[type=range]").fill("0")
    page.wait_for_function("document.querySelector('output').value.startsWith('period 1,')")
    assert page.locator("#network .cbtitle").text_content() == "$/MWh"
    shown = hover_text(page, page.locator("#network .trace").last.locator(".point").nth(2))
    assert "bus 3" in shown and "load 56.0 MW" in shown

    fuels = page.locator("#units tbody td:nth-child(3)")
    for order in (["coal", "gas"], ["gas", "coal"]):
        page.locator("#units th", has_text="MWh").click()
        assert fuels.all_inner_texts() == order


def test_a_failed_runs_page_shows_its_schedule_and_the_worst_violation_first(explore, cli):
    cli("solve", "case30.m", "--method", "dc", status=3)
    page = explore()
    assert "branch 10 (6-8) is 6.6" in page.locator("#violations tbody tr").first.inner_text()
    assert "gen 4" in page.locator("[aria-label=Commitment]").text_content()

"""The HTML page, in a real browser."""

import shutil
from contextlib import closing
from itertools import combinations
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from tests.support import MATPOWER, line_case, twin_lines, write_study

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")

NAME = "<img src=x onerror=alert(1)></script>%{y}"
UNITS = f"gen,name,fuel,no_load_cost\n1,{NAME},coal,0\n2,Harbour,gas,50"
LOAD = "time,scale\n" + "".join(f"2030-07-01 {hour:02}:00,{0.7 + hour / 8}\n" for hour in range(6))
PICTURES = "[...document.querySelectorAll('.chart, #network')]"
STORE = "name,bus,energy_mwh,initial_mwh,final_mwh,discharge_mw\nb,2,40,40,0,40"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright, closing(playwright.chromium.launch(executable_path=CHROMIUM)) as browser:
        yield browser


@pytest.fixture
def explore(cli, browser):
    """Opens the latest run's page. It must raise no error, and ask for nothing but itself."""
    troubles, page = [], browser.new_page()
    page.on("pageerror", troubles.append)
    page.on("dialog", troubles.append)
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or troubles.append(request))

    def opened(width=1200, height=4000):
        """Only the pictures within this height are drawn."""
        cli("report", "--html", "page.html")
        page.set_viewport_size({"width": width, "height": height})
        page.goto(Path("page.html").resolve().as_uri())
        page.wait_for_function(f"{PICTURES}.every(node => node._fullLayout || node.offsetTop > innerHeight)")
        return page

    yield opened
    page.close()
    assert troubles == []


def at_the_network(page):
    """Scrolls past the charts, so that the diagram alone is drawn."""
    page.locator("#network").evaluate("node => node.scrollIntoView()")
    page.locator("#network .textpoint").first.wait_for()
    return page


def hover_text(page, target, x=0.5, y=0.5):
    page.evaluate("document.querySelectorAll('.js-plotly-plot').forEach(node => Plotly.Fx.unhover(node))")
    box = target.bounding_box()
    page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"])
    page.wait_for_function("[...document.querySelectorAll('.hoverlayer')].some(node => node.textContent)")
    return " ".join(page.locator(".hoverlayer").all_text_contents())


def test_hover_zoom_diagram_and_sorting(explore, cli, tmp_path):
    cli("solve", write_study(tmp_path, units=UNITS, load=LOAD), "--label", "July")
    page = explore()
    assert page.inner_text("h1").startswith("Run 1 (July)")
    plot = "[aria-label='{}'] .nsewdrag".format
    assert "coal" in (shown := hover_text(page, page.locator(plot("Dispatch against load")))) and "2030" in shown
    assert NAME in hover_text(page, page.locator(plot("Commitment")), y=0.25)

    box = page.locator(plot("Dispatch against load")).bounding_box()
    ranges = "[...document.querySelectorAll('.chart')].map(node => [node.layout.xaxis.range, node.layout.yaxis.range]).join()"
    unzoomed = page.evaluate(ranges)
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 200, steps=4)
    page.mouse.up()
    page.wait_for_function(
        "document.querySelector(\"[aria-label='Voltage band']\").layout.xaxis.range[0] > '2030-07-01 01'"
    )
    page.locator(plot("LMP")).dblclick(force=True, delay=20)
    page.wait_for_function(f"unzoomed => {ranges} == unzoomed", arg=unzoomed)

    assert page.locator("output").inner_text() == "period 6, 2030-07-01 05:00"
    page.select_option("select", "price")
    page.locator("input[type=range]").fill("0")
    page.wait_for_function("document.querySelector('output').value.startsWith('period 1,')")
    assert page.locator("#network .cbtitle").text_content() == "$/MWh"
    shown = hover_text(page, page.locator("#network .trace").nth(-2).locator(".point").nth(2))
    assert "bus 3" in shown and "load 56.0 MW" in shown

    fuels = page.locator("#units tbody td:nth-child(3)")
    for order in (["coal", "gas"], ["gas", "coal"]):
        page.locator("#units th", has_text="MWh").click()
        assert fuels.all_inner_texts() == order
    frame = page.locator(".scroll:has(#periods)")
    assert frame.evaluate("node => { node.style.height = '80px'; node.scrollTop = 50; return node.scrollTop }") == 50
    frame.locator("th", has_text="load MW").dispatch_event("click")
    assert frame.evaluate("node => node.scrollTop") == 0


def test_on_a_phone_the_charts_are_wide_and_the_page_does_not_scroll_sideways(explore, cli, tmp_path):
    cli("solve", write_study(tmp_path, units=UNITS, load=LOAD), "--max-iterations", 2, "--label", "long" * 20)
    page = explore(width=390, height=6000)
    widths = "[...document.querySelectorAll('.nsewdrag')].map(node => node.getBoundingClientRect().width)"
    assert min(page.evaluate(widths)) > 230 and page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.inner_text("#next code") == "ucli resume 1"
    page.set_viewport_size({"width": 1200, "height": 6000})
    page.wait_for_function(f"Math.min(...{widths}) > 600 && document.querySelector('.chart').layout.margin.r > 100")


def test_a_faint_wind_is_not_full_output_and_each_parallel_branch_can_be_hovered(explore, cli, tmp_path):
    case = twin_lines(gencost=["2 0 0 2 10 0", "2 0 0 2 1 0"])
    cli("solve", write_study(tmp_path, case, load="load_mw,pmin_2,pmax_2\n50,0,0.1"), "--contingencies", "branches")
    page = explore(height=1600)
    assert "secure against 2 of 2" in page.locator("dl div").nth(3).inner_text()
    assert "0.1 MW, 0.1% of its capacity" in hover_text(page, page.locator("[aria-label=Commitment] .nsewdrag"), y=0.75)
    at_the_network(page)
    for row, middle in enumerate(page.locator("#network .trace").nth(-3).locator(".point").all(), 1):
        assert f"branch {row} (1-2)" in hover_text(page, middle)
    assert row == 2


@pytest.mark.parametrize(
    ("load", "edge", "named"),
    [
        ("time,hours,load_mw\n2030-07-01 00:00,1,50\n2030-07-01 01:00,3,150", 0.25, ("01 00:", "01 01:")),
        ("load_mw\n50\n150", 0.5, ("1", "2")),
    ],
)
def test_a_value_is_drawn_and_told_through_the_whole_of_its_period(explore, cli, tmp_path, load, edge, named):
    cli("solve", write_study(tmp_path, line_case(), load=load))
    page = explore(height=1200)
    stack, commitment = (page.locator(f"[aria-label^={name}]") for name in ("Dispatch", "Commitment"))
    for x, load_mw, period in zip((edge - 0.02, edge + 0.02), (50, 150), named):
        assert f"load : {load_mw}.0" in hover_text(page, stack.locator(".nsewdrag"), x)
        assert period in stack.locator(".hoverlayer .legendtitletext").text_content()
    frame, second_unit = stack.locator(".nsewdrag").bounding_box(), stack.locator(".js-line").nth(2)
    points = second_unit.get_attribute("d").removeprefix("M").split("L")
    assert [float(xy.split(",")[0]) / frame["width"] for xy in points] == pytest.approx([0, edge, edge, 1], abs=0.01)
    assert "100.0 MW, 100% of" in hover_text(page, commitment.locator(".nsewdrag"), edge + 0.02, y=0.25)
    assert "50.0 MW, 50% of" in hover_text(page, commitment.locator(".nsewdrag"), edge - 0.02, y=0.25)


def test_stored_energy_runs_from_the_initial_level_to_each_periods_end(explore, cli, tmp_path):
    cli("solve", write_study(tmp_path, line_case(), load="load_mw\n130\n110", storage=STORE))
    levels = explore(height=1400).locator("[aria-label='Stored energy']").evaluate("node => node.data[0].y")
    assert levels == pytest.approx([40, 10, 10, 0], abs=0.01)


def test_energy_prices_and_security_come_before_the_solvers_figures(explore, cli, tmp_path):
    cli("solve", write_study(tmp_path, line_case(), load="hours,load_mw\n2,50\n1,250"), "--shed-price", 80)
    tiles = [" ".join(tile.split()) for tile in explore(height=50).locator("dl div").all_inner_texts()]
    assert tiles[1:4] == [
        "Energy served, MWh 300.0 peak 200.0 MW, losses 0 MWh",
        "Mean LMP, $/MWh 60.00 10.00 to 80.00 by period",
        "Security no contingency is tested",
    ]
    assert tiles[0].startswith("Verified cost") and tiles[4].startswith("Proven lower bound")


def test_every_picture_and_row_is_printed_within_the_paper_and_every_bus_is_labelled(explore, cli):
    cli("solve", "case30.m", "--max-iterations", 2)
    page = explore(height=500)
    widths = f"{PICTURES}.map(node => node.querySelector('.trace, .hm') && node._fullLayout.width)"
    assert page.evaluate(widths)[-1] is None
    page.evaluate(f"matchMedia('print').onchange = () => window.printed ??= {widths}; 0")
    page.pdf(format="A4")
    assert page.evaluate("printed") == [1000] * 9
    page.wait_for_function(f"{PICTURES}.every(node => node._fullLayout.width == node.clientWidth)")
    assert sorted(map(int, bus_labels(page))) == list(range(1, 31))

    page.set_viewport_size({"width": 703, "height": 1000})  # A4 less the margins
    page.emulate_media(media="print")
    assert page.locator("table").last.evaluate("node => node.getBoundingClientRect().right") <= 703
    assert set(page.locator(".scroll").evaluate_all("all => all.map(node => getComputedStyle(node).maxHeight)")) == {
        "none"
    }


def bus_labels(page):
    """They must not cover each other."""
    labels = page.locator("#network .textpoint text")
    boxes = labels.evaluate_all("all => all.map(node => node.getBoundingClientRect().toJSON())")
    for a, b in combinations(boxes, 2):
        apart = (max(a[low] - b[high], b[low] - a[high]) for low, high in (("left", "right"), ("top", "bottom")))
        assert max(apart) > -3
    return labels.all_text_contents()


def test_a_large_network_has_some_labels_and_names_once_it_is_zoomed(explore, cli):
    cli("solve", MATPOWER / "case_ACTIVSg200.m", "--horizon", 1, "--max-iterations", 2)
    page = at_the_network(explore(height=100))
    assert len(labels := bus_labels(page)) == 50 and labels[0] == "189"  # the nuclear plant
    page.evaluate(
        """node => {
            const [x, y] = [node.data.at(-1).x[0], node.data.at(-1).y[0]];
            return Plotly.relayout(node, {"xaxis.range": [x - 1, x + 1], "yaxis.range": [y - 1, y + 1]});
        }""",
        page.locator("#network").element_handle(),
    )
    page.locator("#network .textpoint", has_text="189 CLINTON").wait_for()
    assert len(bus_labels(page)) > 1


def test_a_failed_runs_page_shows_its_schedule_and_the_worst_violation_first(explore, cli):
    cli("solve", "case30.m", "--method", "dc", status=3)
    page = explore()
    assert "branch 10 (6-8) is 6.6" in page.locator("#violations tbody tr").first.inner_text()
    assert "no schedule" in page.inner_text("#failure h2") and "DC cost: $ 10,7" in page.inner_text("body")
    assert page.inner_text("#next code") == "ucli feasibility --id 1"
    chart = page.locator("[aria-label='Rejected schedule 1']")
    assert chart.evaluate("node => [...node._fullData[0].z[0]]") == [0, 0, 1, 1, 1, 0]


@pytest.mark.parametrize("width", [1200, 375])
def test_scenarios_have_fans_and_one_can_be_chosen(explore, cli, tmp_path, width):
    scenarios = f"scenario,probability,load_mw\nusual,0.8,80\n{NAME},0.2,110"
    cli("solve", write_study(tmp_path, scenarios=scenarios))
    page = explore(width, 9000)
    load = "document.querySelector('.of-scenario').data?.find(trace => trace.name == 'load').y[0]"
    page.wait_for_function(f"{load} == 80")
    assert page.locator("[aria-label='Net load'] .js-fill").count() >= 2
    assert page.locator("#choice option").all_text_contents()[1].startswith(NAME)
    page.select_option("#choice select", index=1)
    page.wait_for_function(f"{load} == 110")
    assert page.evaluate("document.documentElement.scrollWidth") <= width

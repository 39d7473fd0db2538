"""The pages in headless Chromium, worked with the mouse and the keyboard."""

import csv
from dataclasses import replace

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

import ezsegway
from ezsegway.auditor.verdict import Verdict
from ezsegway.benchmark import bench
from ezsegway.report import write_report
from ezsegway.report.comparison import write_bench_report
from tests.ezsegway.report.browser import start_chromium
from tests.support import case, scenario

pytestmark = pytest.mark.needs("chromium", "chromedriver")

DIAMOND = scenario(("f", 6, "abd", "acd"), ("g", 1, "ab", "ab"), delay=10)
MARKUP = "</script><!--<img src=x onerror=\"document.title='run'\">$body &amp; é\u2028"
FORMULA = '=HYPERLINK("x"),1'


class Page:
    def __init__(self, driver, folder):
        self.driver, self.folder = driver, folder

    def open(self, subject, write=write_report):
        write(subject, self.folder / "report.html")
        self.driver.get((self.folder / "report.html").as_uri())

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((x) => x.textContent)"
        return self.driver.execute_script(script, selector)

    def text(self, selector):
        return self.texts(selector)[0]

    def picture(self, selector):
        return self.driver.execute_script("return arguments[0].toDataURL()", self.find(selector))

    def drag_slider(self, part):
        slider = self.find("#slider")
        pixels = round((part - 0.5) * slider.size["width"])
        drag = ActionChains(self.driver, duration=0).click_and_hold(slider)
        drag.move_by_offset(pixels, 0).release().perform()

    def download(self, button, name):
        self.find(button).click()
        path = self.folder / name
        WebDriverWait(self.driver, 60, 0.05).until(lambda _: path.exists() and path.stat().st_size)
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.reader(file))


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chromium")
    with start_chromium(folder) as driver:
        yield Page(driver, folder)


@pytest.fixture
def page(chromium):
    """A script's error, or a try at the network, would be in the log."""
    yield chromium
    assert chromium.driver.get_log("browser") == []


def test_the_slider_plays_the_path_the_loads_and_the_messages(page):
    page.open(ezsegway.simulate(DIAMOND))
    assert page.texts("#verdict, #why-title") == ["Audit: safe throughout", "Why it took 40 ms"]
    assert page.texts("#flow-now, #flying, #clock") == ["f: a → b → d", "0 in flight", "before"]
    assert page.texts("#links td")[:3] == ["a → b", "7 of 10 Mbps", "70%"]
    before = page.picture("#map")
    page.drag_slider(0.62)
    assert 20 < float(page.text("#clock").split()[0]) < 30
    assert page.texts("#flow-now, #flying") == ["f: a → c → d", "1 in flight"]
    assert page.texts("#links td")[:3] == ["a → c", "6 of 10 Mbps", "60%"]
    assert "Removing follows" in page.text("#steps .current")
    assert page.picture("#map") != before
    page.find("#back").click()
    assert page.text("#clock") == "20.00 ms"
    page.find("#slider").send_keys(Keys.HOME)
    assert page.picture("#map") == before
    page.find("#play").click()
    WebDriverWait(page.driver, 60, 0.05).until(lambda _: page.text("#clock") != "before")
    page.find("#slider").send_keys(Keys.HOME)
    assert page.texts("#play, #clock") == ["Play", "before"]
    ActionChains(page.driver, duration=0).double_click(page.find("#map")).perform()
    assert page.picture("#map") != before


def test_a_click_on_a_violation_jumps_to_it(page):
    result = ezsegway.simulate(case("segment-deadlock"), "one-shot")
    page.open(result)
    assert page.text("#verdict") == f"Audit: {len(result.violations)} violations"
    index, last = [(i, x) for i, x in enumerate(result.violations) if x.kind == "black-hole"][-1]
    page.find(f"#violations li:nth-child({index + 1}) button").click()
    assert page.text("#clock") == f"{last.t_ms:.2f} ms"
    assert page.text("#flow-now").startswith(f"{last.flow}: ")
    assert page.text("#flow-now").endswith(f"meets no rule on {last.switch}")
    assert last.text in page.text("#violations .current")


def test_several_updates_open_on_the_first_that_went_wrong(page):
    done = ezsegway.simulate(DIAMOND)
    stalled = ezsegway.simulate(DIAMOND, conditions=ezsegway.Conditions(loss=1))
    idle = ezsegway.simulate(scenario(("g", 1, "ab", "ab")))
    refused = ezsegway.simulate(case("target-overloaded"))
    page.open([done, refused, stalled, Verdict.of(DIAMOND, done.trace), idle])
    assert page.texts("#status, #reason") == ["refused", refused.reason]
    assert page.texts("#links .over")
    assert not page.find("#slider").is_displayed()
    runs = Select(page.find("#runs"))
    runs.select_by_value("2")
    assert page.texts("#status, #reason") == ["stalled", stalled.reason]
    runs.select_by_value("3")
    assert page.text("#flying") == "messages were not recorded"
    assert "inferred" in page.text("#why-note")
    runs.select_by_value("4")
    assert page.text("#verdict") == "No rule was changed"


def test_names_stay_text_on_the_page_and_in_csv(page):
    flows = (FORMULA, 1, [MARKUP, "-b", "d"], [MARKUP, "@c", "d"]), (MARKUP, 1, "dx", "dx")
    update = scenario(*flows)
    page.open([ezsegway.simulate(replace(update, name=name)) for name in (MARKUP, "plain")])
    assert page.text("#name") == MARKUP
    assert page.text("#flow-now") == f"{FORMULA}: {MARKUP} → -b → d"
    assert MARKUP in page.text("#steps") and not page.texts("img")
    Select(page.find("#runs")).select_by_value("1")
    page.find("#search").send_keys("onerror")
    page.find("#flows tr:last-child").click()
    assert page.text("#flow-now") == f"{MARKUP}: d → x"
    rows = page.download("#exports button", "plain-flows.csv")
    assert [row[0] for row in rows] == ["flow", f"'{FORMULA}", MARKUP]
    rows = page.download("#exports button:nth-child(2)", "plain-links.csv")
    assert {row[0] for row in rows[1:]} == {MARKUP, "'-b", "'@c", "d", "x"}


def test_long_lists_are_cut_and_every_flow_can_still_be_reached(page):
    update = scenario(*((f"f{i}", 0.001, "abd", "acd") for i in range(210)))
    result = ezsegway.simulate(update)
    early = [x._replace(t_ms=0.0) if x.t_ms and x.switch == "b" else x for x in result.trace]
    page.open(Verdict.of(update, early))
    assert page.text("#violations .more") == "Show more (220 left)"
    page.find("#violations .more").click()
    assert len(page.texts("#violations .violation")) == 400
    page.find("#search").send_keys("f209")
    page.find("#flows tr").click()
    assert page.text("#flow-now") == "f209: a → b → d"


def test_the_page_of_a_benchmark(page):
    updates = [replace(DIAMOND, name=FORMULA), case("segment-deadlock"), case("no-safe-order")]
    found = bench(updates, ["segway", "one-shot"])
    page.open(found, write_bench_report)
    assert page.texts("#figures th") == ["", "segway", "one-shot"]
    mean = found.summaries["segway"].spreads["update_ms"].mean
    assert f"update time, ms: mean{mean:.1f}" in page.text("#figures")
    assert page.texts("#failed tr:nth-last-child(2) td")[:3] == [
        "no-safe-order",
        "segway",
        "refused",
    ]
    plot = page.find("canvas")
    hover = ActionChains(page.driver, duration=0).scroll_to_element(plot)
    hover.move_to_element_with_offset(plot, plot.size["width"] // 2 - 5, 0).perform()
    assert page.text("#tip").splitlines()[1:] == ["segway: 100%", "one-shot: 100%", "floor: 100%"]
    rows = page.download("#exports button", "benchmark.csv")
    assert (len(rows), rows[1][0]) == (7, f"'{FORMULA}")

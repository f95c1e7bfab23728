"""The report: its content, and its behaviour in Chromium where that is installed."""

import os
import re
import shutil
import time
from html import unescape

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait
from viewed_runs import HOSTILE, RUNS, told

from vmo_asktell import MeshOptimizer
from vmo_asktell.plots.report import report_html, results

NASTY = [*HOSTILE, "</script><script>f()</script>", "<!--", "</title>", "厚さ"]


def text_of(page):
    visible = re.sub(r"<(script|style).*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(unescape(re.sub("<[^>]*>", " ", visible)).split())


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("empty", ["0 results", "No results yet"]),
        (
            "all failed",
            ["Every evaluation has failed", "no reason was given 0, 1, 2, 3, 4, ... 10"],
        ),
        ("infeasible", ["The least violating point", "constraint value met 0 1 no"]),
        ("1000-D", ["x999", "Too few results to tell"]),
        ("steps", ["plate at its lower bound (1)", "What mattered Each parameter's share"]),
        ("mixture", ["linear constraint a + b + c == 1"]),
        ("narrowed", ["outside the space"]),
        ("two optima", ["The optima 2 results", "optimum value x0 id"]),
        ("two objectives", ["The front", "The balanced point", "value_1"]),
    ],
)
def test_each_kind_of_run_gets_a_page_that_needs_no_other_file(name, phrases):
    page = report_html(RUNS[name]())
    for phrase in phrases:
        assert phrase in text_of(page)
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) <= {"data:"}


def test_the_best_point_is_given_in_digits_that_mean_something_and_in_all_on_request():
    optimizer = MeshOptimizer({"a": (0.0, 1.0), "b": (1000.0, 1001.0)})
    shown, on_request = report_html(optimizer.tell([1 / 3, 1000 + 2 / 3], 1)).split("<details>")
    assert "a 0.3333 real 0 to 1 b 1000.667 real" in text_of(shown)
    assert f"a {1 / 3} b {1000 + 2 / 3}" in text_of(on_request)


def test_the_answer_comes_first_and_a_parameter_is_shown_in_the_limits_too():
    optimizer = MeshOptimizer(
        {"size": (0.0, 4.0), "rib": (0.0, 1.0)},
        objectives={"mass": "minimize"},
        constraints=["strength >= 3"],
        random_state=0,
    )
    x = [*optimizer.space.rvs(30, random_state=0), [1.0, 1.0]]
    optimizer.tell(x, [{"mass": 5 * size, "strength": size + 2 * rib} for size, rib in x])
    page = report_html(optimizer)
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "The best point",
        "What holds it back",
        "Slices through the best point",
        "What mattered",
        "History",
        "All results",
    ]
    text = text_of(page)
    assert "strength >= 3 mass falls by 5 for each unit that this limit is lowered" in text
    assert "rib <= 1 mass falls by 10 for each unit that this limit is raised" in text
    assert re.search(r"parameter mass strength size 100% \d\d% rib (<1|0)% (19|20|21)%", text)


def test_a_fit_gets_its_error_bars_and_its_misfits():
    optimizer = MeshOptimizer(
        {"level": (0.0, 9.0), "idle": (0.0, 1.0)}, n_residuals=4, random_state=0
    )
    text = text_of(report_html(optimizer.run(lambda x: x[0] - np.array([1, 2, 3, 4]), 30)))
    assert re.search(r"level 2.50 ± 0.65 real 0 to 9 idle \S+ \(undetermined\)", text)
    assert "Misfits They should scatter" in text


def test_failures_that_differ_in_a_number_are_counted_together():
    reasons = [ValueError(f"diverged at t={i / 7}") for i in range(30)] + [OSError("code 9")] * 2
    text = text_of(report_html(told(reasons)))
    assert (
        "count ValueError: diverged at t=# 0, 1, 2, 3, 4, ... 30 OSError: code 9 30, 31 2" in text
    )


def test_a_table_that_is_cut_short_keeps_the_best_and_says_so(monkeypatch):
    monkeypatch.setattr(results, "MAX_CELLS", 12)
    text = text_of(report_html(told([1.0, None, 3.0, 2.0], direction="maximize")))
    assert "Only the first 2 of 4" in text
    assert text.endswith("2 ok 3 0.03 outside 3 ok 2 0.04 outside")


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-dev-shm-usage",
    ]:
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")  # local files only
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as root, it starts in no other way
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def visit(browser, page, folder):
    (path := folder / "report.html").write_text(page, encoding="utf-8")
    browser.get(path.as_uri())
    WebDriverWait(browser, 60).until(lambda _: find(browser, "#controls").is_displayed())


def find(browser, selector):
    return browser.find_element("css selector", selector)


def each(browser, selector, field="textContent"):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e[arguments[1]])"
    return browser.execute_script(script, selector, field)


def column(browser, number):
    return each(browser, f"#results td:nth-child({number})")


def test_users_text_stays_text_in_a_browser(browser, tmp_path):
    optimizer = MeshOptimizer({NASTY[4]: (0.0, 1.0), NASTY[7]: NASTY}, random_state=0)
    x = [[i / 40, NASTY[i % 8]] for i in range(40)]
    optimizer.tell(
        x, [ValueError(text) for text in NASTY] + [(i - 20) ** 2 + i % 8 for i in range(32)]
    )
    visit(browser, report_html(optimizer, title=NASTY[6] + NASTY[0]), tmp_path)

    assert browser.title == find(browser, "h1").text == NASTY[6] + NASTY[0]
    assert each(browser, "#results th")[3:5] == [NASTY[4], NASTY[7]]
    assert set(column(browser, 5)) == set(NASTY)
    assert column(browser, 7)[-8:] == [f"ValueError: {text}" for text in NASTY]
    assert len(each(browser, "script")) == 2
    widths = each(browser, "img", "naturalWidth")
    assert len(widths) == 3
    assert min(widths) > 250
    assert browser.get_log("browser") == []  # no error, and nothing that the policy had to block


def test_the_table_turns_pages_sorts_and_filters_in_a_browser(browser, tmp_path):
    x = np.arange(250.0)
    optimizer = MeshOptimizer([(0.0, 250.0)])
    optimizer.tell(x[:, None], [OSError("disk full") if v == 7 else 1000 - 4 * v for v in x])
    visit(browser, report_html(optimizer), tmp_path)
    assert column(browser, 1) == [str(i) for i in range(249, 149, -1)]
    assert not find(browser, "#previous").is_enabled()

    find(browser, "#next").click()
    find(browser, "#next").click()
    assert find(browser, "#place").text == "Rows 201 to 250 of 250"
    assert column(browser, 1)[-2:] == ["0", "7"]
    assert not find(browser, "#next").is_enabled()

    for expected in (["4", "8", "12"], ["1000", "996", "992"]):
        find(browser, "#results th:nth-child(3) button").click()
        assert column(browser, 3)[:3] == expected

    find(browser, "#filter").send_keys("DISK")
    assert column(browser, 1) == ["7"]
    find(browser, "#filter").send_keys("?")
    assert find(browser, "#place").text == "No rows"
    assert browser.get_log("browser") == []


def test_a_narrow_window_needs_no_sideways_scrolling(browser, tmp_path):
    size = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    try:
        visit(browser, report_html(RUNS["residuals"]()), tmp_path)
        assert each(browser, "html", "scrollWidth")[0] <= 360
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_live_page_reloads_itself_unless_it_is_in_use(browser, tmp_path):
    path = tmp_path / "report.html"
    visit(browser, report_html(told([1.0]), title="first", reload=1), tmp_path)
    path.write_text(report_html(told([1.0]), title="second", reload=1), encoding="utf-8")
    WebDriverWait(browser, 30).until(lambda _: browser.title == "second")
    opening = "const d = document.querySelector('details'); return d && (d.open = true)"
    WebDriverWait(browser, 30).until(lambda _: browser.execute_script(opening))
    path.write_text(report_html(told([1.0]), title="third"), encoding="utf-8")
    time.sleep(1.5)
    assert browser.title == "second"
    assert browser.get_log("browser") == []

"""The HTML report: its figures against solve and solve_table, and the page in a browser."""

import base64
import os
import re
import shutil
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import formulations as fm
from benchmarks.items import REPORTED

YOGHURT = fm.load("yoghurt")
MARKUP = '<script>alert(1)</script><img src=x onerror="alert(2)"> $5 & $\\frac{ 酸奶'
QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
]


def section(html, name):
    found = re.search(rf'<section id="{name}".*?</section>', html, re.S)
    return found[0] if found else ""


def rows_in(html, name):
    rows = re.findall(r"<tr.*?</tr>", section(html, name).partition("<tbody>")[2], re.S)
    return [[unescape(cell) for cell in re.findall(r"<t[hd] [^>]*>(.*?)</t[hd]>", row, re.S)] for row in rows]


def figure_texts(html):
    images = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', html)
    return [set(ElementTree.fromstring(base64.b64decode(image)).itertext()) for image in images]


def money(value):
    return f"{value:,.2f}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("reports")


@pytest.fixture(scope="module")
def written(folder):
    def write(subject, name="other", **settings):
        fm.report(subject, folder / f"{name}.html", **settings)
        return (folder / f"{name}.html").read_text("utf-8")

    return write


@pytest.fixture(scope="module")
def result():
    return fm.solve(YOGHURT.replace(name=MARKUP + "W" * 90, current_order_quantity=1000, decay_rate=2))


@pytest.fixture(scope="module")
def item(written, result):
    return written(result, "item")


@pytest.fixture(scope="module")
def solved():
    base = YOGHURT.to_dict() | {"current_order_quantity": 1000}
    rows = [
        base | {"name": "small", "Supplier": "North"},
        base | {"name": MARKUP + "W" * 200, "Supplier": "$x^$ <i>", "demand": 90000},
        base | {"name": "slow payer", "Supplier": "North ", "supplier_terms": "0.5/10 net 90"},
        base | {"name": "broken", "Supplier": "North", "demand": "<b>lots"},
        base | {"name": "loser", "Supplier": None, "selling_price": 1.0},
        fm.load("cash-flow").to_dict() | {"name": "paper", "Supplier": "North"},
    ]
    return fm.solve_table(pd.DataFrame(rows)).set_axis(list("abcdef"))


@pytest.fixture(scope="module")
def catalogue(written, solved):
    return written(solved, "catalogue")


def test_an_items_page_has_its_answer_inputs_regimes_and_warnings(item, result):
    assert f"Order {result.order_quantity:,.0f} units" in section(item, "recommendation")
    assert f"saves {money(result.saving)} a year" in section(item, "recommendation")
    assert ["profit", money(result.profit)] in rows_in(item, "costs")
    assert {(row[0], row[1]) for row in rows_in(item, "regimes")} == {
        (regime.name, money(regime.objective)) for regime in result.regimes
    }
    inputs = {key: value for key, value, _ in rows_in(item, "inputs")}
    assert inputs.keys() == result.problem.given.keys()
    assert (inputs["fresh_period"], inputs["decay_rate"]) == ("10 days", "200% a year")
    assert "2% off for paying on day 10" in inputs["supplier_terms"]
    assert "Was 2% meant?" in section(item, "warnings")
    assert "not proven" in section(item, "method")


@pytest.mark.parametrize("name", ["downstream-epq", "trapezoidal", "two-warehouse", "backlogging"])
def test_each_paper_model_has_a_page_with_all_figures(written, name):
    html = written(name)
    assert ["total cost", money(fm.solve(fm.load(name)).cost)] in rows_in(html, "costs")
    assert len(figure_texts(html)) == 6


def test_cash_flows_cost_is_never_called_yearly(written):
    html = written("cash-flow")
    assert "Present value of cost" in html
    assert not re.search(r"cost a year|>a year<", html, re.I)
    assert not any("money a year" in text for figure in figure_texts(html) for text in figure)


def test_an_infeasible_item_gets_its_reason_and_its_inputs(command, tmp_path):
    path = tmp_path / "report.html"
    status, _, err = command(
        "report", "yoghurt", "--set", "pack_size=900", "--default", "max_order=800", "-o", path
    )
    html = path.read_text("utf-8")
    assert status == 1
    assert "pack_size = 900" in err
    assert "pack_size = 900" in section(html, "recommendation")
    assert ["max_order", "800 units", "largest order"] in rows_in(html, "inputs")


def test_totals_by_supplier_keep_present_values_apart(catalogue, solved):
    groups = {row[0]: row[1:4] for row in rows_in(catalogue, "groups")}
    cost = solved["cost"]
    assert groups == {
        "$x^$ <i>": ["1", money(cost["b"]), ""],
        "North": ["3 of 4", money(cost["a"] + cost["c"]), money(cost["f"])],
        "(empty)": ["1", money(cost["e"]), ""],
        "Total": ["5 of 6", money(cost.drop("f").sum()), money(cost["f"])],
    }
    assert [row[-1] for row in rows_in(catalogue, "costliest")] == [
        money(value) for value in cost.drop("f").dropna().sort_values(ascending=False)
    ]
    yearly, discounted = figure_texts(catalogue)[2:]
    assert money(solved["cost_purchase"].drop("f").sum()) in yearly
    assert money(solved["cost_purchase"]["f"]) in discounted
    assert "of capital" not in yearly


def test_the_lists_of_savings_discounts_faults_and_warnings(catalogue, solved):
    savings = solved["saving"].dropna().sort_values(ascending=False)
    assert [row[-1] for row in rows_in(catalogue, "savings")] == list(map(money, savings))
    gains = solved["discount_gain"]
    assert [row[3] for row in rows_in(catalogue, "take")] == list(map(money, gains[gains > 0].nlargest()))
    assert [(row[0], row[3]) for row in rows_in(catalogue, "leave")] == [("slow payer", money(-gains["c"]))]
    assert rows_in(catalogue, "faults") == [["broken", "North", "invalid", solved["message"]["d"]]]
    assert rows_in(catalogue, "warnings") == [["negative profit", "1", "loser", solved["warnings"]["e"]]]


def test_users_text_stays_text(item, catalogue):
    for html in (item, catalogue):
        assert MARKUP in unescape(html)
        assert not re.search(r"<script|<img src=x|<b>|<i>", html)
    assert "$x^$ <i>" in figure_texts(catalogue)[0]


def test_a_long_table_gives_a_short_page_whose_groups_still_add_up(written, solved):
    long = solved.iloc[np.arange(100_000) % 4].assign(lot=np.arange(100_000) // 3)
    html = written(long, by="LOT")
    *groups, total = rows_in(html, "groups")
    assert len(html) < 200_000
    assert groups[-1][0] == f"{long['lot'].nunique() - 20:,} others"
    assert sum(float(row[2].replace(",", "")) for row in groups) == pytest.approx(long["cost"].sum(), abs=0.2)
    assert total[1:3] == ["75,000 of 100,000", money(long["cost"].sum())]
    assert "The first 20 of 25,000." in section(html, "faults")


def test_the_command_reads_a_table_as_solve_does(command, tmp_path):
    table, path = tmp_path / "items.csv", tmp_path / "report.html"
    table.write_text("Depot;Usage;unit_cost;order_cost\nEast;1300;0,75;1\nWest;-1;2,50;1\n")
    flags = [
        "--map",
        "Usage=demand",
        "--set",
        "order_cost=8",
        "--default",
        "holding_cost=0.2",
        "--decimal",
        ",",
    ]
    status, _, err = command("report", table, "-o", path, "--by", "depot", *flags)
    html = path.read_text("utf-8")
    cost = fm.solve({"demand": 1300, "unit_cost": 0.75, "order_cost": 8, "holding_cost": 0.2}).cost
    assert status == 1
    assert "1 of 2 rows" in err
    assert rows_in(html, "groups")[0] == ["East", "1", money(cost)]
    assert rows_in(html, "faults")[0][:3] == ["row 3", "West", "invalid"]
    assert "Set in every row: order_cost = 8." in html


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["yoghurt", "-o", "report.pdf"], "end the name in .html"),
        (["yoghurt", "-o", "report.html", "--by", "supplier"], "--by is for tables"),
        (["catalogue", "-o", "report.html", "--by", "suplier"], "did you mean supplier"),
        (["yoghurt", "-o", "report.html", "--solver", "no-such-solver"], "no-such-solver"),
    ],
)
def test_a_bad_call_writes_nothing(command, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    status, _, err = command("report", *arguments)
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert message in err


@pytest.fixture(scope="module")
def browser():
    path = shutil.which(os.environ.get("CHROMIUM") or "chromium")
    if path is None:
        reason = "no browser: install chromium, or name one in the variable CHROMIUM"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield launched
        launched.close()


@pytest.mark.parametrize(("name", "figures"), [("item", 6), ("catalogue", 4)])
def test_in_a_browser_the_page_is_whole_quiet_and_fits(browser, folder, item, catalogue, name, figures):
    page, address = browser.new_page(), (folder / f"{name}.html").as_uri()
    complaints, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda complaint: complaints.append(complaint))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)

    widths = page.eval_on_selector_all("figure img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) == figures
    assert all(widths)
    assert MARKUP in page.inner_text("main")
    for media, width in (("screen", 1280), ("screen", 780), ("screen", 320), ("print", 680)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert complaints == []


def test_a_slow_item_gets_fewer_pictures_and_is_told(written, item):
    html = written(fm.solve(REPORTED["production, decay and shortages"], warm_start=True))
    assert "leaves out the effect of each key and the map of regimes" in section(html, "what-if")
    assert len(figure_texts(html)) == len(figure_texts(item)) - 2
    assert "leaves out" not in section(item, "what-if")

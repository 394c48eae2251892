"""Parameters and decisions in what-if runs, sentences, plots and the report. The problem is invented."""

import json
import shutil
import subprocess
from html import unescape

import pytest

import formulations as fm
from formulations.output.plots.canvas import sheet
from formulations.output.plots.cost import draw_decision

# With no other cost than the goods, the best price would be (a / b + 10) / 2.
PRICED = {
    "order_cost": 120,
    "unit_cost": 10,
    "holding_cost": 2,
    "cost_of_capital": "12%",
    "formulas": {"demand": "a - b * price", "selling_price": "price", "lead_time": "wait_time"},
    "parameters": {"a": 3500, "b": 100, "wait_time": "3 years"},
    "decisions": {"price": [11, 30]},
}


@pytest.fixture
def file(tmp_path):
    (tmp_path / "priced.json").write_text(json.dumps(PRICED))
    return tmp_path / "priced.json"


def test_a_parameter_moves_as_a_key_does_and_keeps_its_unit():
    problem = fm.from_dict(PRICED)
    frame = fm.sensitivity(problem, changes="10%").set_index("key")
    assert (frame["status"] == "optimal").all()
    assert frame["value"][["a", "wait_time"]].tolist() == [3850, 3.3]
    moved = fm.solve(problem.replace(a=3850))
    assert frame.loc["a", ["profit", "price"]].tolist() == pytest.approx(
        [moved.profit, moved.decisions["price"]]
    )
    assert fm.compare(problem, b=[110, 90])["rank"].tolist() == [2, 1]


def test_a_price_that_a_formula_gives_has_a_break_even():
    keys = PRICED | {"unit_cost": None, "formulas": PRICED["formulas"] | {"unit_cost": "b / 10"}}
    by_formula, by_key = (fm.compare(one, supplier_terms=["net 30", "net 60"]) for one in (keys, PRICED))
    assert by_formula["break_even_price_cut"][0] == pytest.approx(by_key["break_even_price_cut"][0], rel=1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"keys": "demand"}, "change its parameters"),
        ({"keys": "price"}, "is a decision"),
        ({"values": {"a": [None]}}, "is a parameter"),
    ],
)
def test_what_cannot_be_varied_is_refused(given, message):
    with pytest.raises(fm.InputError, match=message):
        fm.sensitivity(PRICED, **given)


def test_the_commands_set_parameters_and_fix_decisions(command, file):
    best = fm.solve(PRICED | {"a": 3600}).decisions["price"]
    assert f"Choose price = {best:.5g}." in command(file, "--set", "a=3600").out
    assert f"{best:.5g}" in command("sensitivity", file, "--a", 3600).out
    fixed = json.loads(command("evaluate", file, "--decision", "price=20", "--format", "json").out)
    assert (fixed["decisions"]["price"], fixed["saving"] > 0) == (20, True)
    assert "set by the bound on price" in command(file, "--set", "decisions=price = 11 to 15").out


def test_the_report_shows_the_formulas_and_each_decisions_curve(tmp_path):
    result = fm.solve(PRICED)
    prices, profits = sheet([lambda axes: draw_decision(axes, result, "price")]).axes[0].lines[0].get_data()
    assert (prices[profits.argmax()], profits.max()) == pytest.approx(
        (result.decisions["price"], result.profit)
    )
    fm.report(result, tmp_path / "page.html")
    page = unescape((tmp_path / "page.html").read_text("utf-8"))
    assert all(said in page for said in ("a - b * price", "from 11 to 30", "The profit against price"))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_alone_and_a_table_also_inside_a_paper(command, file, tmp_path):
    command("sensitivity", file, "--set", "name=酸奶 & $5", "-o", tmp_path / "table.tex")
    command("reproduce", "two-warehouse", "-o", tmp_path / "papers.tex")
    command("export", file, "-o", tmp_path / "model.tex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{papers}\end{document}"
    )
    for name in ("table", "papers", "paper", "model"):
        done = subprocess.run(
            ["pdflatex", "-halt-on-error", name], cwd=tmp_path, input=b"", capture_output=True
        )
        assert done.returncode == 0, done.stdout[-800:]

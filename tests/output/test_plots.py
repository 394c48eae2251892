"""What the figures draw, against solve and evaluate."""

import pickle
import subprocess
import sys
import warnings
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import formulations as fm
from formulations.optimise.item import cost_curve as curve
from formulations.output.plots import plot_overview

YOGHURT = fm.load("yoghurt")
TIERS = YOGHURT.replace(price_breaks="1500: 1.37, 3000: 1.33", max_order=4200, selling_price=None)
CARBON = {"carbon $x^$": lambda item: 0.5 * item.average_stock}
AWKWARD = "$5 & $\\frac{ <b>酸奶 🥛"


def drawn(figure, gid):
    return figure.findobj(lambda artist: artist.get_gid() == gid)


def points_of(figure, gid):
    return np.vstack([line.get_xydata() for line in drawn(figure, gid)])


def words_of(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def outline_of(figure, gid):
    return np.vstack([path.vertices for path in drawn(figure, gid)[0].get_paths()])


def span_of(patch):
    return patch.get_patch_transform().transform(patch.get_path().vertices)[:, 0]


@pytest.mark.parametrize(
    "name", ["yoghurt", "downstream-epq", "trapezoidal", "two-warehouse", "backlogging-2", "cash-flow"]
)
def test_the_curve_is_what_evaluate_gives_and_the_optimum_is_its_best_point(name):
    problem = fm.load(name)
    best = fm.solve(problem)
    figure = fm.plot_cost(best)
    points = points_of(figure, "curve")
    for day, objective in points[np.linspace(0, len(points) - 1, 5).astype(int)]:
        priced = fm.evaluate(problem, cycle_time=day / 365)
        assert objective == pytest.approx(priced.objective, rel=1e-8)
        bands = [span_of(band) for band in drawn(figure, f"regime {priced.regime}")]
        assert any(band.min() <= day <= band.max() for band in bands)
    top = points[points[:, 1].argmax() if best.objective_name == "profit" else points[:, 1].argmin()]
    assert top == pytest.approx([best.cycle_time * 365, best.objective])
    assert points_of(figure, "optimum")[0] == pytest.approx(top)


def test_the_line_breaks_at_each_price_break_and_stops_at_the_largest_order():
    figure = fm.plot_cost(TIERS)
    first, second, third = (line.get_xydata() for line in drawn(figure, "curve"))
    for quantity, day in (
        (1500, first[-1, 0]),
        (1500, second[0, 0]),
        (3000, third[0, 0]),
        (4200, third[-1, 0]),
    ):
        assert day == pytest.approx(fm.evaluate(TIERS, order_quantity=quantity).cycle_time * 365, rel=2e-4)
    assert first[-1, 1] - second[0, 1] > 400
    assert "not feasible" in words_of(figure)


def test_with_packs_each_point_is_a_whole_number_of_them():
    problem = YOGHURT.replace(pack_size=600, max_order=3100)
    figure = fm.plot_cost(problem)
    priced = [fm.evaluate(problem, order_quantity=600 * packs) for packs in range(1, 6)]
    assert points_of(figure, "curve") == pytest.approx(
        np.array([(r.cycle_time * 365, r.profit) for r in priced])
    )
    assert drawn(figure, "curve")[0].get_linestyle() == "None"


@pytest.mark.parametrize(("problem", "years"), [(YOGHURT.replace(horizon=1), 1), (fm.load("cash-flow"), 5)])
def test_with_a_horizon_each_point_is_a_whole_number_of_cycles(problem, years):
    orders = years * 365 / points_of(fm.plot_cost(problem), "curve")[:, 0]
    assert len(orders) > 10
    assert np.diff(orders) == pytest.approx(-1)
    assert orders == pytest.approx(orders.round())


def test_a_given_t1_leaves_one_point():
    best = fm.solve(fm.load("downstream-epq").replace(t1=0.3))
    assert points_of(fm.plot_cost(best), "curve") == pytest.approx(
        np.array([[best.cycle_time * 365, best.cost]])
    )


def test_a_hole_among_feasible_cycles_is_not_called_infeasible(monkeypatch):
    honest = curve._points

    def with_a_hole(*arguments):
        points = honest(*arguments)
        return [curve.Point(p.cycle_time, "infeasible") if 0.12 < p.cycle_time < 0.14 else p for p in points]

    monkeypatch.setattr(curve, "_points", with_a_hole)
    words = words_of(fm.plot_cost(YOGHURT))
    assert "search not complete" in words
    assert "not feasible" not in words


def test_todays_policy_comes_from_the_call_or_the_result_or_the_problem():
    today = fm.evaluate(YOGHURT, order_quantity=9000)
    for figure in (
        fm.plot_cost(YOGHURT.replace(current_order_quantity=500), order_quantity=9000),
        fm.plot_cost(YOGHURT.to_dict(), cycle_time=today.cycle_time),
        fm.plot_cost(today),
        fm.plot_cost(YOGHURT.replace(current_order_quantity=9000)),
    ):
        assert points_of(figure, "today")[0] == pytest.approx([today.cycle_time * 365, today.profit])
        assert points_of(figure, "optimum")[0, 1] == pytest.approx(today.optimum.profit)
        assert figure.axes[0].get_xlim()[1] > today.cycle_time * 365
        assert f"saves {today.saving:,.2f} a year" in words_of(figure)


def test_a_policy_that_breaks_a_limit_is_explained_and_not_marked():
    figure = fm.plot_cost(TIERS, order_quantity=5000)
    assert not drawn(figure, "today")
    assert "max_order = 4200" in words_of(figure)


def test_extra_costs_are_in_the_curve_and_the_tornado():
    best = fm.solve(YOGHURT, extra_costs=CARBON)
    day, profit = points_of(fm.plot_cost(best), "curve")[10]
    assert profit == pytest.approx(fm.evaluate(YOGHURT, cycle_time=day / 365, extra_costs=CARBON).profit)
    assert f"{best.profit:,.2f}" in words_of(fm.plot_tornado(best))
    with pytest.raises(fm.InputError, match="carbon"):
        fm.plot_cost(pickle.loads(pickle.dumps(best)))


@pytest.mark.parametrize("plot", [fm.plot_cost, fm.plot_stock, fm.plot_credit, fm.plot_tornado])
@pytest.mark.parametrize("decided", [{"demand": 20000}, {"selling_price": 2.5}])
def test_a_result_whose_data_were_decided_elsewhere_is_refused(plot, decided):
    with pytest.raises(fm.InputError, match="does not follow from its own problem"):
        plot(replace(fm.solve(YOGHURT.replace(**decided)), problem=YOGHURT))


def test_a_plan_that_the_curve_beats_is_not_called_the_optimum():
    held_back = replace(fm.evaluate(YOGHURT, order_quantity=1000), status="optimal", optimum=None)
    words = words_of(fm.plot_cost(held_back))
    assert "This plan: 1,000 units" in words
    assert "Optimum" not in words


def test_stock_shows_both_stores_the_backlog_and_the_due_date():
    best = fm.solve(YOGHURT.replace(own_capacity=600, rented_holding_cost=0.5, backlog_cost=2))
    figure, waiting = fm.plot_stock(best), best.decisions["largest_backlog"]
    assert outline_of(figure, "own")[:, 1].max() == pytest.approx(600)
    assert outline_of(figure, "rented")[:, 1].max() == pytest.approx(best.order_quantity - waiting)
    backlog = outline_of(figure, "backlog")
    assert backlog[backlog[:, 1].argmin()] == pytest.approx([best.cycle_time * 365, -waiting])
    assert [line.get_xdata()[0] for line in drawn(figure, "due")] == pytest.approx([10])


def test_credit_shows_the_prepayment_the_balance_and_what_customers_owe():
    best = fm.solve(fm.load("import"))
    figure, invoice = fm.plot_credit(best), best.order_quantity * best.decisions["price_paid"]
    day, owed = points_of(figure, "payables").T
    assert np.interp([-30, 30, 61], day, owed) == pytest.approx([-0.3 * invoice, 0.7 * invoice, 0])
    sales_a_day = 180 / 7 * 24.50
    assert points_of(figure, "receivables")[:, 1].max() == pytest.approx(30 * sales_a_day)


@pytest.mark.parametrize(
    ("name", "unit"), [("two-warehouse", "money a year"), ("cash-flow", "Present value")]
)
def test_each_component_has_its_bar(name, unit):
    best = fm.solve(fm.load(name))
    (axes,) = fm.plot_components(best).axes
    labels = [label.get_text().replace(" ", "_") for label in axes.get_yticklabels()]
    assert dict(zip(labels, (bar.get_width() for bar in axes.patches), strict=True)) == best.components
    assert unit in axes.get_xlabel()


def test_tornado_bars_are_separate_solves_and_the_widest_is_first():
    figure = fm.plot_tornado(YOGHURT)
    base = fm.solve(YOGHURT).profit
    for gid, change in (("demand: −20%", {"demand": 14400}), ("order_cost: +20%", {"order_cost": 144})):
        assert drawn(figure, gid)[0].get_width() == pytest.approx(
            fm.solve(YOGHURT.replace(**change)).profit - base
        )
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()[:2]] == [
        "selling_price",
        "unit_cost",
    ]


@pytest.mark.parametrize("by_regime", [False, True])
def test_tornado_takes_a_frame_and_says_what_is_missing_from_it(by_regime):
    values = {"supplier_terms": ["net 30", "net 90"], "demand": [-18000, 19800]}
    figure = fm.plot_tornado(fm.sensitivity(YOGHURT, values=values, by_regime=by_regime))
    for gid, change in (
        ("supplier_terms: net 30", {"supplier_terms": "net 30"}),
        ("demand: +10%", {"demand": 19800}),
    ):
        effect = fm.solve(YOGHURT.replace(**change)).profit - fm.solve(YOGHURT).profit
        assert drawn(figure, gid)[0].get_width() == pytest.approx(effect)
    assert len(figure.axes[0].patches) == 3
    assert "No answer for demand −200%" in words_of(figure)
    assert "net 30*" in words_of(figure)


def test_each_cell_of_the_map_has_the_regime_of_its_own_solve():
    terms, rates = ["net 30", "2/10 net 30", "1/10 net 60"], [0.05, 0.12, 0.5]
    figure = fm.plot_regime_map(YOGHURT, values={"supplier_terms": terms, "cost_of_capital": rates[::-1]})
    cells = {
        tuple(cell.vertices[:4].mean(axis=0)): regime
        for regime in ("net", "discount")
        for cell in drawn(figure, f"regime {regime}")[0].get_paths()
    }
    assert cells == {
        (x, y): fm.solve(YOGHURT.replace(supplier_terms=text, cost_of_capital=rate)).regime
        for x, text in enumerate(terms)
        for y, rate in enumerate(rates)
    }
    (axes,) = figure.axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["5", "12", "50"]
    assert axes.get_ylabel() == "cost_of_capital (% a year)"
    assert points_of(figure, "base").tolist() == [[1, 1]]


def test_the_map_marks_cells_without_an_answer():
    values = {"min_order": [100, 5000], "demand": [-1, 18000]}
    figure = fm.plot_regime_map(fm.sensitivity_grid(YOGHURT.replace(max_order=4000), values=values))
    assert len(drawn(figure, "invalid")[0].get_paths()) >= 2
    assert len(drawn(figure, "regime discount")[0].get_paths()) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fm.plot_stock(YOGHURT.replace(pack_size=900, max_order=800)), "pack_size = 900"),
        (lambda: fm.plot_cost(YOGHURT, order_quantity=9, cycle_time=0.1), "either"),
        (lambda: fm.plot_regime_map(YOGHURT, "demand"), "two keys"),
        (lambda: fm.plot_regime_map(YOGHURT, "demand", "lead_time"), "lead_time = 0"),
        (lambda: fm.plot_regime_map(fm.sensitivity(YOGHURT, "demand")), "sensitivity_grid"),
        (lambda: fm.plot_tornado(fm.compare(YOGHURT, demand=[1, 2])), "not from `sensitivity`"),
        (lambda: fm.save_figure(fm.plot_components(YOGHURT), "cost.jpg"), ".png, .svg or .pdf"),
        (lambda: fm.save_figure(YOGHURT, "cost.png"), "not Problem"),
    ],
)
def test_a_call_that_cannot_work_says_why(call, message):
    with pytest.raises(fm.InputError, match=message):
        call()


def test_users_text_stays_text_in_every_format(tmp_path):
    settings = dict(matplotlib.rcParams.copy())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        figure = fm.plot_components(fm.solve(YOGHURT.replace(name=AWKWARD + "\x00"), extra_costs=CARBON))
        for name, start in (("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")):
            fm.save_figure(figure, tmp_path / name)
            assert (tmp_path / name).read_bytes().startswith(start)
        assert figure._repr_png_().startswith(b"\x89PNG")
    assert {AWKWARD, *CARBON} <= set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert dict(matplotlib.rcParams.copy()) == settings


def test_a_figure_that_fails_leaves_the_old_file(tmp_path):
    figure, path = fm.plot_components(YOGHURT), tmp_path / "cost.png"
    path.write_text("old")
    figure.text(0, 0, r"$\frac{$")
    with pytest.raises(ValueError, match="frac"):
        fm.save_figure(figure, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_nothing_in_a_crowded_overview_overlaps_or_is_cut_off():
    figure = plot_overview(TIERS.replace(name="WIDE NAME " * 40, current_order_quantity=900, min_order=800))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    parts = [
        *figure.texts,
        *(one for part in figure.subfigs for one in (*part.axes, *part.legends, *part.texts)),
    ]
    boxes = [part.get_tightbbox(canvas.get_renderer()) for part in parts]
    assert len(boxes) == 13
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_the_commands_save_a_plot(command, tmp_path):
    path = tmp_path / "plot.svg"
    assert command("yoghurt", "--plot", path)[:2] == (0, command("yoghurt").out)
    assert "Payables and receivables" in path.read_text("utf-8")
    assert (
        command("evaluate", "yoghurt", "--order-quantity", 1000, "--plot", path, "--plot-kind", "cost").status
        == 0
    )
    assert "Today: 1,000 units" in path.read_text("utf-8")
    assert "Payables" not in path.read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["yoghurt", "--plot", "plot.gif"], ".png, .svg or .pdf"),
        (["yoghurt", "--plot", "nowhere/plot.png"], "does not exist"),
        (["yoghurt", "--plot-kind", "cost"], "add --plot"),
        (["catalogue", "--plot", "plot.png"], "tradecredit report"),
    ],
)
def test_a_bad_plot_flag_is_refused_before_solving(command, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    status, out, err = command(*arguments)
    assert (status, out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in err


def test_an_infeasible_problem_is_reported_without_a_plot(command, tmp_path):
    path = tmp_path / "plot.png"
    status, out, err = command("yoghurt", "--set", "pack_size=900", "--set", "max_order=800", "--plot", path)
    assert (status, path.exists()) == (1, False)
    assert "infeasible" in out
    assert "was not written" in err


def test_help_loads_nothing_heavy_and_plots_leave_no_figure_in_pyplot():
    script = """
import sys, formulations as fm, formulations.cli.app
assert not {"matplotlib", "pandas", "pyomo"} & set(sys.modules)
fm.plot_components(fm.load("yoghurt"))._repr_png_()
import matplotlib.pyplot
assert matplotlib.pyplot.get_fignums() == []
"""
    subprocess.run([sys.executable, "-c", script], check=True)

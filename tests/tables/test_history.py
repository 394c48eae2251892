"""Sales histories as systems export them, and the demand estimated from them. All data are invented."""

import datetime
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import formulations as fm
from benchmarks.invented_sales import by_week, in_runs, wholesaler_history
from formulations.resources import DATA
from formulations.tables.estimates import estimate
from formulations.tables.files import limits
from formulations.tables.sales import History, read_sales
from formulations.tables.series import divide

SOLD = {"A": [12, 7, 0, 15, 9, 11, 4, 20, 8, 0, 13, 9], "B": [0, 0, 3, 1, 0, 2, 5, 0, 1, 4, 0, 2]}
MONTHS = pd.date_range("2024-01-01", periods=12, freq="MS")
GERMAN = ["Jän", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"]
WEEKS = pd.date_range("2024-11-18", periods=12, freq="7D")
ITEM = {"order_cost": 20, "unit_cost": 10, "holding_rate": 0.25, "lead_time": "1 month", "fill_rate": 0.95}


def items(*skus, **keys):
    return pd.DataFrame({"sku": list(skus or SOLD), **ITEM, **keys})


def long(dates=MONTHS, sold=SOLD):
    rows = [(sku, date, units) for sku in sold for date, units in zip(dates, sold[sku], strict=True) if units]
    return pd.DataFrame(rows, columns=["sku", "date", "quantity"])


def wide(headers=MONTHS):
    return pd.DataFrame(SOLD.values(), pd.Index(SOLD, name="sku"), list(headers)).reset_index()


def read(source, **how):
    sales = read_sales(History(source, **how))
    return sales.periods.name, dict(zip(sales.names, sales.net.toarray().tolist(), strict=True))


def saved(tmp_path, text, name="sales.csv"):
    (tmp_path / name).write_text(text if isinstance(text, str) else text.to_csv(index=False), "utf-8")
    return tmp_path / name


SPELLINGS = [
    *(
        ("month", MONTHS.strftime(way))
        for way in ("%Y-%m-%d", "%Y-%m", "%Y%m", "%m/%Y", "%b-%y", "%B %Y", "%YM%m")
    ),
    ("month", (MONTHS + pd.offsets.MonthEnd()).strftime("%d.%m.%Y")),
    ("month", [f"{name} 2024" for name in GERMAN]),
    *(("week", WEEKS.strftime(way)) for way in ("%d/%m/%Y", "%m/%d/%y", "%G-W%V", "KW %V/%G", "%Y%m%d")),
    *(("week", WEEKS.strftime(way)) for way in ("%d-%b-%y", "%a, %B %d, %Y", "%Y-%m-%dT08:30:00Z", "%G%V")),
    ("week", [str((day - pd.Timestamp("1899-12-30")).days) for day in WEEKS]),
    ("3-month period", [f"Q{quarter} {year}" for year in (2022, 2023, 2024) for quarter in (1, 2, 3, 4)]),
    ("4-week period", pd.date_range("2024-01-01", periods=12, freq="28D").strftime("%Y-%m-%d")),
    ("day", pd.date_range("2024-01-08", periods=12).strftime("%d/%m/%Y %H:%M")),
]


@pytest.mark.parametrize("form", [long, wide])
@pytest.mark.parametrize(("period", "dates"), SPELLINGS, ids=[dates[0] for _, dates in SPELLINGS])
def test_dates_as_exports_spell_them(tmp_path, form, period, dates):
    assert read(saved(tmp_path, form(dates))) == (period, SOLD)


@pytest.mark.parametrize(
    ("period", "headers"),
    [
        ("month", MONTHS.strftime("%b")),
        ("month", MONTHS.shift(6).strftime("Sales %B")),
        ("month", [f"M{month}" for month in range(1, 13)]),
        ("week", [f"Week {week}" for week in (*range(46, 53), *range(1, 6))]),
    ],
)
def test_columns_without_a_year(tmp_path, period, headers):
    assert read(saved(tmp_path, wide(headers))) == (period, SOLD)
    assert read(wide(headers).iloc[:, ::-1]) == (period, SOLD)


def test_frames_workbooks_and_parquet(tmp_path):
    with pd.ExcelWriter(tmp_path / "both.xlsx") as book:
        items().to_excel(book, sheet_name="Items", index=False)
        wide().to_excel(book, sheet_name="Export", index=False, startrow=2)
    long().to_parquet(tmp_path / "sales.parquet")
    zoned = long().assign(date=lambda frame: frame["date"].dt.tz_localize("Asia/Tokyo"))
    split = long().assign(year=2024, month=lambda frame: frame["date"].dt.month).drop(columns="date")
    frames = [
        long(),
        zoned,
        split,
        long().set_index(["sku", "date"]),
        wide(MONTHS.to_period()).set_index("sku"),
    ]
    for source in (*frames, tmp_path / "both.xlsx", tmp_path / "sales.parquet"):
        assert read(source) == ("month", SOLD)


def test_an_export_of_invoice_lines(tmp_path):
    text = (
        "Umsatzliste\n\nNr;Belegdatum;Artikelnummer;Menge;Umsatz\n1;13.01.2025;007;1.200,5;9,90\n"
        "2;13.01.2025;007;200,5-;1,00\n3;14.01.2025;007;(3);1,00\n4;16.01.2025; 007 ;4 Stk;1,00\n"
        "Summe;;;1001;13\n"
    )
    assert read(saved(tmp_path, text)) == ("day", {"007": [1000, -3, 0, 4]})


def test_columns_of_money_and_forecasts_are_not_sales():
    frame = wide(MONTHS.strftime("Qty %b %Y"))
    for label in ("Revenue", "Forecast"):
        frame[list(MONTHS.strftime(f"{label} %b %Y"))] = 99
    assert read(frame.assign(Total=500)) == ("month", SOLD)


def test_stray_columns_do_not_make_periods():
    assert read(long().assign(M1=5, M2=7)) == ("month", SOLD)


def test_unknown_columns_can_be_named():
    frame = long().set_axis(["Ware", "Wann", "Wieviel"], axis=1)
    with pytest.raises(fm.InputError, match='--history-map "COLUMN=date"'):
        read(frame)
    assert read(frame, columns={"Wann": "date", "Wieviel": "quantity"}) == ("month", SOLD)


@pytest.mark.parametrize("form", [long, wide])
def test_dates_that_can_be_read_two_ways(tmp_path, command, form):
    sales, table = saved(tmp_path, form(MONTHS.strftime("%d/%m/%Y"))), saved(tmp_path, items(), "items.csv")
    run = command(table, "--history", sales)
    assert run.status == 2
    assert "1 February 2024 or 2 January 2024" in run.err and "--date-order dmy" in run.err
    run = command(table, "--history", sales, "--date-order", "dmy", "--format", "json")
    assert [row["demand"] for row in json.loads(run.out)] == pytest.approx([108, 21.6])


def test_dates_in_both_orders_are_refused():
    with pytest.raises(fm.InputError, match=r"'01/14/2024' is a date only in the order mdy.*--date-order"):
        read(long(["13/01/2024", "15/01/2024", "01/14/2024"], {"A": [1, 2, 3]}))


def test_a_mistyped_year_does_not_stretch_the_history():
    sales = read_sales(History(pd.concat([long(), long([pd.Timestamp("2042-03-01")], {"A": [5]})])))
    assert len(sales.periods) == 12 and "2042-03-01" in sales.warnings[0]


def test_an_empty_cell_is_no_record_only_where_zeros_are_written():
    gaps = wide().astype({MONTHS[-1]: float})
    gaps.loc[0, MONTHS[-1]] = np.nan
    assert fm.solve_table(items(), history=gaps)["demand"][0] == pytest.approx(99 / 11 * 12)
    assert read(wide().replace(0, np.nan)) == ("month", SOLD)


def test_a_history_may_be_longer_than_a_table(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 5)
    assert read(saved(tmp_path, long())) == ("month", SOLD)
    monkeypatch.setattr(limits, "MOST_SALES", 10)
    with pytest.raises(fm.InputError, match="limit of 10 rows"):
        read(saved(tmp_path, long()))


def test_estimates_are_solved_as_if_they_had_been_typed():
    plan = fm.solve_table(items(), history=long())
    # B counts from its first sale.
    assert plan["demand"].tolist() == pytest.approx([108, 21.6])
    assert plan["demand_estimate"][1].startswith("10 months of sales")
    assert plan["demand_sd"][0] == pytest.approx(np.std(SOLD["A"], ddof=1) * 12**0.5)
    typed = fm.solve(
        ITEM | {"demand": 108, "demand_sd": plan["demand_sd"][0], "demand_distribution": "gamma"}
    )
    assert plan["reorder_point"][0] == pytest.approx(typed.decisions["reorder_point"], rel=1e-5)


def test_what_a_row_gives_stands_and_the_rest_is_filled_in_its_unit(tmp_path, command):
    own = {"demand (per month)": [20, None], "demand_sd (per month)": [None, 3]}
    table = saved(tmp_path, items(**own, demand_distribution=["normal", None]), "items.csv")
    assert command(table, "--history", saved(tmp_path, long()), "-o", tmp_path / "plan.csv").status == 0
    plan = pd.read_csv(tmp_path / "plan.csv")
    assert plan["demand (per month)"].tolist() == pytest.approx([20, 1.8])
    assert plan["demand_sd (per month)"].tolist() == pytest.approx([np.std(SOLD["A"], ddof=1), 3])
    assert plan["demand_distribution"].tolist() == ["normal", "gamma"]
    again = fm.solve_table(tmp_path / "plan.csv")
    assert again["reorder_point"].tolist() == pytest.approx(plan["reorder_point"].tolist())
    assert again.attrs["warnings"] == []


@pytest.mark.parametrize("given", [{"demand": 5000}, {"demand_sd": 300}], ids=["demand", "demand_sd"])
def test_what_a_supplier_gives_stands_as_if_the_row_gave_it(given):
    supplier = {"supplier": ["S"], "order_cost": 50}
    rows = items("A", "B", supplier="S")
    inherited = fm.solve_table(rows, suppliers=pd.DataFrame(supplier | given), history=long())
    own = fm.solve_table(rows.assign(**given), suppliers=pd.DataFrame(supplier), history=long())
    for figure in ("order_quantity", "safety_stock", "cost"):
        assert inherited[figure].tolist() == pytest.approx(own[figure].tolist())


def test_items_without_usable_sales_cost_no_other_its_answer(tmp_path):
    odd = "none,2024-03-01,0\nonce,2024-03-01,4\nback,2024-03-01,-2\nbad,2024-03-01,lots\nlate,soon,1\n"
    sales = saved(tmp_path, long().to_csv(index=False) + odd)
    plan = fm.solve_table(items("A", "B", "none", "once", "back", "absent", "bad", "late"), history=sales)
    assert plan["status"].tolist() == ["optimal"] * 2 + ["invalid"] * 6
    assert plan["cost"][:2].tolist() == pytest.approx(
        fm.solve_table(items(), history=long())["cost"].tolist()
    )
    reasons = ("no sales", "only one month", "only returns", "no row in the history", "'lots'", "'soon'")
    assert [reason in said for reason, said in zip(reasons, plan["message"][2:], strict=True)] == [True] * 6


def test_a_row_with_its_own_demand_needs_no_sales():
    table = items("A", "new", "unsure", demand=[None, 50, 50], fill_rate=[0.95, None, 0.95])
    plan = fm.solve_table(table, history=long())
    assert plan["status"].tolist() == ["optimal", "optimal", "invalid"]
    assert "give demand_sd" in plan["message"][2]


def test_codes_match_whatever_a_spreadsheet_made_of_them():
    sales = long(sold={"00417": SOLD["A"], "ab": SOLD["B"], "AB": SOLD["A"], "é1": SOLD["B"]})
    plan = fm.solve_table(items(417.0, "ab", "AB", "E\u03011"), history=sales)
    assert plan["demand"].tolist() == pytest.approx([108, 21.6, 108, 21.6])


def test_twelve_columns_of_monthly_sales_are_a_history(tmp_path):
    table = wide(MONTHS.strftime("%b")).assign(**ITEM)
    plan = fm.solve_table(saved(tmp_path, table))
    assert plan["demand"].tolist() == pytest.approx([108, 21.6]) and (plan["safety_stock"] > 0).all()
    untargeted = fm.solve_table(table.drop(columns="fill_rate"))
    assert (untargeted["status"] == "optimal").all() and "fill_rate" in untargeted.attrs["warnings"][0]
    with pytest.raises(fm.InputError, match="--history"):
        fm.solve_table(wide(MONTHS.strftime("Forecast %b")).assign(**ITEM))


def weekly(periods):
    return divide(np.datetime64("2024-01-01") + 7 * np.arange(periods))[0]


@pytest.mark.parametrize("runs", [0, 0.6])
def test_the_variance_is_that_of_the_time_to_cover(runs):
    sold = in_runs(np.random.default_rng(0), [20] * 2000, 156, runs, 0.5).astype(float)
    found = estimate(sold, np.full(len(sold), 21 / 365), weekly(156))
    covariance = [400 * np.expm1(0.25 * runs**lag) for lag in range(3)]
    of_three_weeks = 3 * (20 + covariance[0]) + 4 * covariance[1] + 2 * covariance[2]
    assert np.mean(found.demand_sd**2) * 21 / 365 == pytest.approx(of_three_weeks, rel=0.03)
    assert found.demand.mean() * 7 / 365 == pytest.approx(20, rel=0.01)


def test_sales_that_alternate_still_have_a_spread():
    assert estimate(np.array([[10.0, 0] * 26]), np.array([14 / 365]), weekly(52)).demand_sd > 20


def test_trends_and_seasons_are_found_and_noise_is_not():
    rng, weeks = np.random.default_rng(0), np.arange(104)
    christmas = np.where(weekly(104).starts.astype("datetime64[M]").astype(int) % 12 >= 9, 60, 20)
    noise = in_runs(rng, [20] * 200, 104, 0.4, 0.4)
    sold = np.vstack([rng.poisson([2 + 0.4 * weeks, christmas]), noise])
    said = fm.solve_table(items(*by_week(sold)["sku"]), history=by_week(sold), workers=1)["warnings"]
    assert "strong trend" in said[0]
    assert "have a season" in said[1]
    assert said[2:].str.contains("trend|season").sum() < 6


def test_a_steady_table_takes_todays_level_where_it_has_moved():
    sold = np.random.default_rng(0).poisson([[100] * 60 + [10] * 40, [100] * 100, [100] * 70 + [0] * 30])
    plan = fm.solve_table(items("P0", "P1", "P2"), history=by_week(sold), workers=1)
    assert (plan["demand"][:2] * 7 / 365).tolist() == pytest.approx([10, 100], rel=0.25)
    assert plan["safety_stock"][0] < plan["safety_stock"][1] + 40
    assert "the level at their end" in plan["demand_estimate"][0]
    assert "has stopped selling" in plan["message"][2]
    assert not plan["order_quantity"][2] > 0


def test_a_short_history_gets_a_warning():
    sold = np.array([[5, 8, 6, 9] * 13, [0] * 46 + [5, 8, 6, 9, 4, 7]])
    plan = fm.solve_table(items("P0", "P1"), history=by_week(sold))
    assert ["history is short" in said for said in plan["warnings"]] == [False, True]
    assert plan.attrs["warning_kinds"]["short history"] == 1


def test_the_example_history_is_invented_and_covers_the_wholesaler():
    title, _, text = (DATA / "examples" / "wholesaler-history.csv").read_text("utf-8").partition("\n")
    assert "invented" in title
    assert pd.read_csv(io.StringIO(text))["sku"].tolist() == wholesaler_history()["sku"].tolist()


def test_the_history_is_never_overwritten(tmp_path, command):
    sales = saved(tmp_path, long())
    assert command(saved(tmp_path, items(), "items.csv"), "--history", sales, "-o", sales).status == 2
    assert read(sales) == ("month", SOLD)


def test_a_bare_number_counts_from_its_workbooks_own_epoch(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime(1904, 1, 1)
    for row in [["sku", "date", "quantity"], *(["A", (day - book.epoch).days, 5] for day in MONTHS)]:
        book.active.append(row)
    book.save(tmp_path / "sales.xlsx")
    assert str(read_sales(History(tmp_path / "sales.xlsx")).periods.starts[0]) == "2024-01-01"

"""A forecast and a backtest, each as text, a workbook, a report or data."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from formulations.output.document import (
    MONEY,
    PERCENT,
    TENTHS,
    WHOLE,
    Bullets,
    Column,
    Dataset,
    Document,
    Gallery,
    Paragraph,
    Picture,
    Section,
    Style,
    Table,
)
from formulations.results.backtest import MIN_MAX, Backtest
from formulations.results.forecast import Forecast
from formulations.tables.dates import DAY

_MOST_DRAWN, _MOST_ON_SCREEN, _MOST_ON_A_PAGE, _PERIODS_ON_SCREEN = 7, 15, 500, 4
_SUMMARY: dict[str, Style] = {"cost": MONEY, "fill_rate": PERCENT, "average_stock": WHOLE}
_SUMMARY |= dict.fromkeys(
    ("purchases", "discounts", "lowest_balance", "profit", "closing_stock_value"), MONEY
)
_STYLES = dict.fromkeys(("quantity", "sd", "demand", "sold", "on_hand"), TENTHS)
_STYLES |= dict.fromkeys(("value", "amount", "stock_value", "balance"), MONEY)
_HOW_IT_RAN = (
    "Each period was planned from the sales before it, and then its real sales happened. The min/max rule "
    "follows a moving average, and fills its orders up to free freight. The cost is all that keeps the "
    "profit below the margin on the whole demand."
)


def forecast_document(forecast: Forecast, format: str) -> Document:
    """The forecast in one format. Text and the report put the best sellers first."""
    totals, frame, unit = forecast.mean.sum(axis=1), forecast.frame, forecast.unit
    title = f"Forecast from {forecast.edges[0]} to {forecast.edges[-1] - DAY}"
    order = np.arange(len(totals)) if format == "xlsx" else np.argsort(-totals, kind="stable")
    skus = [forecast.skus[at] for at in order]
    sku, total = Column("sku", skus), Column("in all", totals[order].tolist(), TENTHS)
    found = Table([sku, total, Column("what was found", [forecast.found[one] for one in skus])])
    if format == "xlsx":
        sheets = [Section("Forecast", [Table.of_frame(frame, _STYLES)]), Section("Found", [found])]
        return Document(title, [*sheets, _notes(title, forecast.accuracy, forecast)])
    if format == "html":
        from formulations.output.plots.forecast import draw_forecast

        drawn = [None, *(int(at) for at in order[:_MOST_DRAWN] if forecast.rows[at] >= 0)]
        pictures = (
            Picture(partial(draw_forecast, forecast=forecast, at=at), "Sales and their forecast")
            for at in drawn
        )
        answer = Section(f"{totals.sum():,.0f} units are expected", [forecast.accuracy], role="answer")
        items = Section("The items", [found.first(_MOST_ON_A_PAGE)], "items")
        return Document(
            title,
            [
                answer,
                *_doubts(forecast),
                Section("All items, and the best sellers", [Gallery(pictures)]),
                items,
            ],
        )
    first = zip(forecast.edges[:_PERIODS_ON_SCREEN], forecast.mean[order].T, strict=False)
    columns = [sku, *(Column(str(day), means.tolist(), TENTHS) for day, means in first), total]
    table = Table(columns, rest="more items; -o forecast.xlsx saves them all.").first(_MOST_ON_SCREEN)
    sentences = Bullets(f"{one}: {forecast.found[one]}" for one in skus[:3])
    return Document("", [f"{title}, in units a {unit}:", table, sentences, forecast.accuracy], Dataset(frame))


def backtest_document(test: Backtest, format: str) -> Document:
    """The backtest in one format. Programs get its summary as CSV, and all its tables as JSON."""
    title, summary = f"Backtest over {test.span}", test.summary.dropna(axis=1, how="all")
    tables = {name: getattr(test, name) for name in ("costs", "periods", "orders", "payments", "stock")}
    if format == "xlsx":
        styles = _STYLES | _SUMMARY | dict.fromkeys(map(str, test.costs.columns[1:]), MONEY)
        sheets = ({"policies": summary} | tables).items()
        sections = [Section(name.capitalize(), [Table.of_frame(frame, styles)]) for name, frame in sheets]
        return Document(title, [*sections, _notes(title, f"{test.verdict} {_HOW_IT_RAN}", test)])
    results = _by_policy(summary, "")
    costs = _by_policy(test.costs.loc[:, (test.costs != 0).any()], "parts of the cost")
    if format != "html":
        record = {"verdict": test.verdict, "summary": test.summary, **tables, "warnings": test.warnings}
        return Document("", [f"{title}. {test.verdict}", results, costs], Dataset(test.summary, record))
    answer = Section("Who won", [Paragraph(test.verdict, "decision"), _HOW_IT_RAN], role="answer")
    parts = [
        Section("The policies", [results, costs], "policies"),
        Section("Over time", [_courses(test)], "time"),
    ]
    return Document(title, [answer, *_doubts(test), *parts])


def _by_policy(frame: pd.DataFrame, title: str) -> Table:
    """A row a figure, and a column a policy."""
    rows = [
        [str(name).replace("_", " "), *map(_SUMMARY.get(str(name), MONEY).write, figures)]
        for name, figures in frame.drop(columns="policy").items()
    ]
    return Table.of_rows([title, *frame["policy"]], rows, range(1, len(frame) + 1))


def _courses(test: Backtest) -> Gallery:
    from formulations.output.plots.forecast import draw_policies

    by_date = test.periods.pivot(index="date", columns="policy").reindex(columns=test.summary.index, level=1)
    panels = [
        (
            (by_date["demand"] - by_date["sold"]).cumsum(),
            "Demand that was not met from stock, so far",
            "Units",
        ),
        (by_date["stock_value"], "Stock at the end of each period", "Value at list prices"),
        (by_date["balance"], "Lowest balance in each period", "Money"),
    ]
    return Gallery(
        Picture(partial(draw_policies, figures=figures, title=title, y_label=label), title)
        for figures, title, label in panels
        if figures[MIN_MAX].notna().any()
    )


def _doubts(result: Forecast | Backtest) -> Sequence[Section]:
    warnings = Section("Warnings", [Bullets(result.warnings)], "warnings", "alert")
    return warnings, Section("How the tables were read", [Bullets(result.readings)], "read", "folded")


def _notes(title: str, said: str, result: Forecast | Backtest) -> Table:
    warnings = (("Warning", one) for one in result.warnings)
    return Table.of_facts([(title, said), *warnings, *(("Input", one) for one in result.readings)])

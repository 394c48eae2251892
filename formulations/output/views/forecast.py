"""A forecast and a backtest, each as text, a workbook, a report or data."""

import numpy as np
import pandas as pd

from formulations.output.document import Bullets, Dataset, Document, Paragraph, Picture, Section, Table
from formulations.output.styles import MONEY, PERCENT, TENTHS, WHOLE
from formulations.results.forecast import MIN_MAX, Backtest, Forecast
from formulations.tables.dates import DAY

_MOST_DRAWN, _MOST_ON_SCREEN, _MOST_ON_A_PAGE, _PERIODS_ON_SCREEN = 7, 15, 500, 4
_AMOUNTS = ("cost", "purchases", "discounts", "lowest_balance", "profit", "closing_stock_value")
_STYLES = {"fill_rate": PERCENT, "average_stock": WHOLE}
_STYLES |= dict.fromkeys(("quantity", "sd", "demand", "sold", "on_hand", "in all"), TENTHS)
_STYLES |= dict.fromkeys((*_AMOUNTS, "value", "amount", "stock_value", "balance"), MONEY)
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
    items = pd.DataFrame({"sku": pd.Series(skus, dtype=object), "in all": totals[order]})
    found = Table.of_frame(items.assign(**{"what was found": [forecast.found[one] for one in skus]}), _STYLES)
    if format == "xlsx":
        sheets = [Section("Forecast", [Table.of_frame(frame, _STYLES)]), Section("Found", [found])]
        return Document(title, [*sheets, _notes(title, forecast.accuracy, forecast)])
    if format == "html":
        from formulations.output.plots.over_time import draw_forecast

        drawn = [None, *(int(at) for at in order[:_MOST_DRAWN] if forecast.rows[at] >= 0)]
        plots = [Picture("Sales and their forecast", draw_forecast, forecast=forecast, at=at) for at in drawn]
        answer = Section(f"{totals.sum():,.0f} units are expected", [forecast.accuracy], role="answer")
        blocks = [answer, *_doubts(forecast), Section("All items, and the best sellers", plots)]
        return Document(title, [*blocks, Section("The items", [found.first(_MOST_ON_A_PAGE)], "items")])
    for day, means in zip(forecast.edges[:_PERIODS_ON_SCREEN], forecast.mean[order].T, strict=False):
        items.insert(items.shape[1] - 1, str(day), means)
    rest = "more items; -o forecast.xlsx saves them all."
    table = Table.of_frame(items, dict.fromkeys(items.columns[1:], TENTHS), rest=rest).first(_MOST_ON_SCREEN)
    sentences = Bullets(f"{one}: {forecast.found[one]}" for one in skus[:3])
    return Document("", [f"{title}, in units a {unit}:", table, sentences, forecast.accuracy], Dataset(frame))


def backtest_document(test: Backtest, format: str) -> Document:
    """The backtest in one format. Programs get its summary as CSV, and all its tables as JSON."""
    title, summary = f"Backtest over {test.span}", test.summary.dropna(axis=1, how="all")
    tables = {name: getattr(test, name) for name in ("costs", "periods", "orders", "payments", "stock")}
    if format == "xlsx":
        styles = _STYLES | dict.fromkeys(map(str, test.costs.columns[1:]), MONEY)
        sheets = ({"policies": summary} | tables).items()
        sections = [Section(name.capitalize(), [Table.of_frame(frame, styles)]) for name, frame in sheets]
        return Document(title, [*sections, _notes(title, f"{test.verdict} {_HOW_IT_RAN}", test)])
    results = _by_policy(summary, "")
    costs = _by_policy(test.costs.loc[:, (test.costs != 0).any()], "parts of the cost")
    if format != "html":
        record = {"verdict": test.verdict, "summary": test.summary, **tables, "warnings": test.warnings}
        return Document("", [f"{title}. {test.verdict}", results, costs], Dataset(test.summary, record))
    answer = Section("Who won", [Paragraph(test.verdict, "decision"), _HOW_IT_RAN], role="answer")
    policies = Section("The policies", [results, costs], "policies")
    return Document(title, [answer, *_doubts(test), policies, Section("Over time", _courses(test), "time")])


def _by_policy(frame: pd.DataFrame, title: str) -> Table:
    """A row a figure, and a column a policy."""
    rows = [
        [str(name).replace("_", " "), *map(_STYLES.get(str(name), MONEY).write, figures)]
        for name, figures in frame.drop(columns="policy").items()
    ]
    return Table.of_rows([title, *frame["policy"]], rows, range(1, len(frame) + 1))


def _courses(test: Backtest) -> list[Picture]:
    from formulations.output.plots.over_time import draw_policies

    by_date = test.periods.pivot(index="date", columns="policy").reindex(columns=test.summary.index, level=1)
    unmet = (by_date["demand"] - by_date["sold"]).cumsum()
    panels = [
        (unmet, "Demand that was not met from stock, so far", "Units"),
        (by_date["stock_value"], "Stock at the end of each period", "Value at list prices"),
        (by_date["balance"], "Lowest balance in each period", "Money"),
    ]
    return [
        Picture(title, draw_policies, figures=figures, title=title, y_label=label)
        for figures, title, label in panels
        if figures[MIN_MAX].notna().any()
    ]


def _doubts(result: Forecast | Backtest) -> tuple[Section, Section]:
    warnings = Section("Warnings", [Bullets(result.warnings)], "warnings", "alert")
    return warnings, Section("How the tables were read", [Bullets(result.readings)], "read", "folded")


def _notes(title: str, said: str, result: Forecast | Backtest) -> Table:
    warnings = (("Warning", one) for one in result.warnings)
    return Table.of_facts([(title, said), *warnings, *(("Input", one) for one in result.readings)])

"""A chain's plan as a document, with both sides' stock drawn from the simulator."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from formulations.checks.simulation.chain import ChainSimulation
from formulations.optimise.chain import simulate_chain
from formulations.output.document import (
    Bullets,
    Dataset,
    Document,
    Gallery,
    Paragraph,
    Picture,
    Section,
    Table,
)
from formulations.output.plots import canvas
from formulations.output.plots.cost import draw_bars
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.chain import ChainResult, Part, headline, parts_of, yearly_results

_COLOURS = (canvas.BLUE, canvas.ORANGE, canvas.GREEN, canvas.PURPLE, canvas.RED)
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MOST_BARS, _MOST_CYCLES = 12, 60


def chain_document(chain: ChainResult, title: str) -> Document:
    """The plan, both modes party by party, the vendor's accounts, and the plots."""
    answer = Section("The answer", [Paragraph(headline(chain), "decision")], "answer", "answer")
    if (both := chain.comparison) is None:
        return Document(title, [answer], Dataset(pd.DataFrame(), chain.to_dict()))
    run = simulate_chain(chain)
    pictures = [
        Picture(partial(_draw_vendor, run=run), "The vendor's stock, which falls with each shipment"),
        Picture(partial(_draw_buyers, run=run, chain=chain), "The buyers' stock over the same time"),
    ]
    if both.least_credit:
        each = zip(yearly_results(both.alone), yearly_results(both.together), strict=True)
        *parties, whole = [(name, round(after - before, 2)) for (name, before), (_, after) in each]
        gains = [*sorted(parties, key=lambda one: -abs(one[1]))[:_MOST_BARS], whole]
        bars = partial(
            draw_bars, title="Who gains from deciding together", x_label="Gain a year", amounts=gains
        )
        pictures.append(Picture(bars, "Each party's gain, as bars"))

    blocks = [answer, Section("Warnings", [Bullets(chain.warnings)], "warnings", "alert")]
    blocks += [*map(_section, parts_of(chain)), Section("Stock and gains", [Gallery(pictures)], "plots")]
    blocks.append(Section("The vendor's accounts", _accounts(run), "accounts"))
    names = ("order_quantity", "cycle_time", "regime", "objective_term")
    rows = [
        {"buyer": name, **{key: getattr(one, key) for key in names}}
        | {"shipments": chain.shipments[name], "least_credit": both.least_credit.get(name)}
        for name, one in chain.buyers.items()
    ]
    return Document(
        title, blocks, Dataset(pd.DataFrame(rows), chain.to_dict() | {"comparison": both.to_dict()})
    )


def plot_chain(chain: ChainResult) -> Figure:
    """The vendor's stock and its buyers', over one lot."""
    run = simulate_chain(chain)
    return canvas.sheet([partial(_draw_vendor, run=run), partial(_draw_buyers, run=run, chain=chain)])


def _section(part: Part) -> Section:
    table = Table.of_rows(part.header, part.rows, part.figures)
    return Section(part.heading, [Paragraph(part.lead, "lead"), table, *part.after])


def _accounts(run: ChainSimulation) -> list[Paragraph | Table]:
    costs = [(name, -sum(lot.components[name] for lot in run.lots)) for name in run.lots[0].components]
    rows = [
        ("sales, less bad debts", sum(lot.revenue for lot in run.lots)),
        *costs,
        ("profit", run.vendor_profit),
    ]
    lead = "A year, discounted at the vendor's own rate, as the simulator adds them up:"
    return [Paragraph(lead, "lead"), Table.of_rows(["account", "amount"], rows, [1], strong=len(rows) - 1)]


def _draw_vendor(axes: Axes, run: ChainSimulation) -> canvas.Caption:
    names = ["all buyers" if lot.buyers[1:] else str(lot.buyers[0]) for lot in run.lots]
    lines = [(f"the lot for {name}", lot.times, lot.stock) for name, lot in zip(names, run.lots, strict=True)]
    return _draw(axes, "The vendor's stock", lines, run)


def _draw_buyers(axes: Axes, run: ChainSimulation, chain: ChainResult) -> canvas.Caption:
    lines = []
    for name, one in run.buyers.items():
        cycle = one.trajectory[one.trajectory["time"].between(0, one.cycle_time)]
        starts = np.arange(min(chain.shipments[name], _MOST_CYCLES))[:, None] * one.cycle_time
        stock = np.tile(cycle["own"] + cycle["rented"] - cycle["backlog"], len(starts))
        lines.append((str(name), (starts + cycle["time"].to_numpy()).ravel(), stock))
    return _draw(axes, "The buyers' stock", lines, run)


def _draw(
    axes: Axes, title: str, lines: list[tuple[str, np.ndarray, np.ndarray]], run: ChainSimulation
) -> canvas.Caption:
    """Draw the lines that reach highest. Every panel covers the same days."""
    canvas.dress(axes, "Time from the first shipments (days)", "Stock (units)")
    drawn, keys = sorted(lines, key=lambda line: -line[2].max())[: len(_COLOURS)], []
    for (name, times, stock), colour, style in zip(drawn, _COLOURS, _LINES, strict=False):
        keys += axes.plot(times * DAYS_A_YEAR, stock, color=colour, linestyle=style, label=name)
    first, last = min(lot.times[0] for lot in run.lots), max(lot.cycle_time for lot in run.lots)
    axes.set_xlim((first - 0.01 * last) * DAYS_A_YEAR, 1.01 * last * DAYS_A_YEAR)
    axes.axhline(0, color=canvas.GREY, linewidth=0.8)
    note = f"The {len(drawn)} largest of {len(lines):,}." if len(lines) > len(drawn) else ""
    return canvas.Caption(title, keys, note)

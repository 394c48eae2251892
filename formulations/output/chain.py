"""A chain's plan as a document, with both sides' stock drawn from the simulator."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from formulations.checks.simulation.chain import ChainSimulation
from formulations.optimise.chain import simulate_chain
from formulations.output.document import Bullets, Dataset, Document, Paragraph, Picture, Section, Table
from formulations.output.plots import canvas
from formulations.output.plots.cost import draw_bars
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.chain import ChainResult, headline, parts_of, yearly_results

_COLOURS = (canvas.BLUE, canvas.ORANGE, canvas.GREEN, canvas.PURPLE, canvas.RED)
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MOST_BARS, _MOST_CYCLES = 12, 60


def chain_document(chain: ChainResult, title: str) -> Document:
    """The plan, both modes party by party, the vendor's accounts, and the plots."""
    answer = Section("The answer", [Paragraph(headline(chain), "decision")], "answer", "answer")
    if (both := chain.comparison) is None:
        return Document(title, [answer], Dataset(pd.DataFrame(), chain.to_dict()))
    run = simulate_chain(chain)
    pictures = _stock_pictures(chain, run)
    if both.least_credit:
        each = zip(yearly_results(both.alone), yearly_results(both.together), strict=True)
        *parties, whole = [(name, round(after - before, 2)) for (name, before), (_, after) in each]
        gains = [*sorted(parties, key=lambda one: -abs(one[1]))[:_MOST_BARS], whole]
        bars = partial(draw_bars, title="Who gains from deciding together", x_label="Gain a year")
        pictures.append(Picture("Each party's gain, as bars", bars, amounts=gains))

    blocks = [answer, Section("Warnings", [Bullets(chain.warnings)], "warnings", "alert")]
    for part in parts_of(chain):
        table = Table.of_rows(part.header, part.rows, part.figures)
        blocks.append(Section(part.heading, [Paragraph(part.lead, "lead"), table, *part.after]))
    blocks.append(Section("Stock and gains", pictures, "plots"))
    names = ("order_quantity", "cycle_time", "regime", "objective_term")
    rows = [
        {"buyer": name, **{key: getattr(one, key) for key in names}}
        | {"shipments": chain.shipments[name], "least_credit": both.least_credit.get(name)}
        for name, one in chain.buyers.items()
    ]
    data = Dataset(pd.DataFrame(rows), chain.to_dict() | {"comparison": both.to_dict()})
    return Document(title, [*blocks, _accounts(run)], data)


def plot_chain(chain: ChainResult) -> Figure:
    """The vendor's stock and its buyers', over one lot."""
    return canvas.sheet([picture.panel for picture in _stock_pictures(chain, simulate_chain(chain))])


def _accounts(run: ChainSimulation) -> Section | None:
    sales = ("sales, less bad debts", sum(lot.revenue for lot in run.lots))
    costs = [(name, -sum(lot.components[name] for lot in run.lots)) for name in run.lots[0].components]
    rows = [sales, *costs, ("profit", run.vendor_profit)]
    table = Table.of_rows(["account", "amount"], rows, [1], strong=len(rows) - 1)
    lead = "A year, discounted at the vendor's own rate, as the simulator adds them up:"
    return table.section("accounts", "The vendor's accounts", lead)


def _stock_pictures(chain: ChainResult, run: ChainSimulation) -> list[Picture]:
    names = ["all buyers" if lot.buyers[1:] else str(lot.buyers[0]) for lot in run.lots]
    lots = [(f"the lot for {name}", lot.times, lot.stock) for name, lot in zip(names, run.lots, strict=True)]
    buyers = []
    for name, one in run.buyers.items():
        cycle = one.trajectory[one.trajectory["time"].between(0, one.cycle_time)]
        starts = np.arange(min(chain.shipments[name], _MOST_CYCLES))[:, None] * one.cycle_time
        stock = np.tile(cycle["own"] + cycle["rented"] - cycle["backlog"], len(starts))
        buyers.append((str(name), (starts + cycle["time"].to_numpy()).ravel(), stock))
    vendors, theirs = "The vendor's stock", "The buyers' stock"
    return [
        Picture(f"{vendors}, which falls with each shipment", _draw, title=vendors, lines=lots, run=run),
        Picture(f"{theirs} over the same time", _draw, title=theirs, lines=buyers, run=run),
    ]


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

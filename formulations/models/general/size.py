"""The limit on how many cases a problem may have, since its features multiply them."""

from formulations.errors import InputError
from formulations.models.general.shape import Shape

MOST_CASES = 20_000


def check_size(shape: Shape) -> None:
    cuts = shape.cuts
    cases = len(shape.credit.offers) * (shape.breaks + 1) * cuts.pieces
    if shape.rents or shape.production:
        cases *= len(cuts.stock_stops) - 1
    if shape.backlog:
        cases *= len(cuts.demand_stops) - 1
    if cases > MOST_CASES:
        raise InputError(
            f"supplier_terms, customer_terms and price_breaks: together they give {cases:,} cases, past the "
            f"limit of {MOST_CASES:,}; give fewer price breaks or instalments, or use cost_of_capital in "
            "place of interest_charged and interest_earned"
        )

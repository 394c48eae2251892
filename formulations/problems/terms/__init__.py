"""Payment terms: what an offer is, and how the ways in which people spell one are read.

A text goes through `tokens`, which looks its words up in `languages/`; through `dates` and `clauses`,
which are the grammar; and through `meaning`, which makes offers of the clauses. `reading` runs these.
"""

from formulations.problems.terms.calendar_rules import (
    EXAMPLES,
    LARGEST_DOUBTFUL_SHARE,
    LARGEST_UNNAMED_DISCOUNT,
    LATEST_DAY,
    MOST_DISCOUNTS,
    MOST_INSTALMENTS,
    SMALLEST_UNSIGNED_DISCOUNT,
    WAIT_FOR_MONTH_END,
)
from formulations.problems.terms.offers import CASH_ON_DELIVERY, Instalment, Offer, Terms
from formulations.problems.terms.reading import read_terms

__all__ = [
    "CASH_ON_DELIVERY",
    "EXAMPLES",
    "LARGEST_DOUBTFUL_SHARE",
    "LARGEST_UNNAMED_DISCOUNT",
    "LATEST_DAY",
    "MOST_DISCOUNTS",
    "MOST_INSTALMENTS",
    "SMALLEST_UNSIGNED_DISCOUNT",
    "WAIT_FOR_MONTH_END",
    "Instalment",
    "Offer",
    "Terms",
    "read_terms",
]

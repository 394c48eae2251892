"""Payment terms: what an offer is, and how the ways in which people spell one are read.

A text goes through `tokens`, which looks its words up in `languages/`; through `dates` and `clauses`,
which are the grammar; and through `reading`, which runs these and makes offers of the clauses.
"""

from formulations.problems.terms.offers import CASH_ON_DELIVERY, LATEST_DAY, Instalment, Offer, Terms
from formulations.problems.terms.reading import read_terms

__all__ = ["CASH_ON_DELIVERY", "LATEST_DAY", "Instalment", "Offer", "Terms", "read_terms"]

"""The numbers that the five papers print, recomputed by their authors' own arithmetic, slips included."""

from formulations.checks.replication.cells import Cell, reproduce
from formulations.checks.replication.published import HEADLINE, PublishedAnswer, published_answer

__all__ = ["HEADLINE", "Cell", "PublishedAnswer", "published_answer", "reproduce"]

"""One HTML file that explains an item or a catalogue. It has no script and needs no network."""

from formulations.output.reports.writing import report

__all__ = ["report"]

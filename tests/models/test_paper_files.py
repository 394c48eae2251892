"""Each paper's file has an example that runs, and cites no equation that its page in the docs does not."""

import doctest
import importlib
import re
from pathlib import Path

import pytest

PAGES = Path(__file__).parents[2] / "docs" / "models"
PAPERS = ["backlogging", "cash-flow", "downstream-epq", "trapezoidal", "two-warehouse"]


def module_of(paper):
    return importlib.import_module(f"formulations.models.papers.{paper.replace('-', '_')}")


def cited(path):
    numbers = set()
    for listed in re.findall(r"\b[Ee]qs? (\d+(?:(?:,| and| or| to) \d+)*)", path.read_text(encoding="utf-8")):
        numbers.update(map(int, re.findall(r"\d+", listed)))
        for first, last in re.findall(r"(\d+) to (\d+)", listed):
            numbers.update(range(int(first), int(last)))
    return numbers


@pytest.mark.parametrize("paper", PAPERS)
def test_the_example_in_the_docstring(paper):
    failed, attempted = doctest.testmod(module_of(paper))
    assert attempted and not failed


@pytest.mark.parametrize("paper", PAPERS)
def test_the_page_has_the_equation_numbers_of_the_file(paper):
    in_the_file = cited(Path(module_of(paper).__file__))
    assert in_the_file and in_the_file <= cited(PAGES / f"{paper}.md")

"""A solved model as LaTeX: what it says, and that it compiles."""

import json
import os
import shutil
import subprocess

import pytest
from formula_problems import EXAMPLE

ITEM = {"order_cost": 140, "unit_cost": 8, "selling_price": 14, "holding_cost": 2, "demand": 1000}
MODELS = {
    "example": EXAMPLE,
    "awkward names": ITEM
    | {
        "name": r"50% & $5 #1 \input{x} <T> 酸奶",
        "formulas": {"decay_rate": "0 if t < T else θ * k_2 * (t - T)**(k_2 - 1) * exp(-my_spend / 1e3)"},
        "parameters": {"T": 0.05, "θ": 0.2, "k_2": 2, "größe": 90, "_": 1, "a_b_c1": 1, "x_1_2": 1, "α1": 1},
        "decisions": {"my_spend": [0, 100]},
        "yearly_costs": {"cold_chain": "my_spend * _ * a_b_c1**2 * x_1_2 * α1"},
        "constraints": {"shelf_space": "average_stock <= größe"},
    },
    "made with shortages": ITEM
    | {"production_rate": 3000, "backlog_cost": 4, "backlog_fraction": 0.9, "lost_sale_cost": 1}
    | {"supplier_terms": "2/10 net 30", "cost_of_capital": 0.1, "price_breaks": "500: 7.9", "pack_size": 12},
    "uncertain": ITEM | {"demand_sd": 100, "lead_time": 0.1, "fill_rate": 0.95},
    "infeasible": ITEM | {"min_order": 5, "max_order": 4},
}
EXAMPLES = [
    "backlogging-formulas",
    "two-warehouse-general",
    "credit-and-default",
    "tiered-credit",
    "cash-flow",
]


@pytest.fixture
def exported(command, tmp_path):
    def export(name):
        path, file = tmp_path / f"{name.replace(' ', '-')}.tex", tmp_path / "model.json"
        file.write_text(json.dumps(MODELS.get(name)))
        command("export", file if name in MODELS else name, "-o", path)
        return path

    return export


def test_it_has_the_notation_the_equation_the_cases_the_costs_and_the_optimum(exported):
    text = exported("example").read_text(encoding="utf-8")
    for part in (
        r"{R} = a - b \cdot \mathit{price} + \beta \, {I}",
        r"{\theta} = \frac{1}{1 + \mathit{life} - t}",
        r"{I}' = -{R} - {\theta} {I}",
        r"$(0.2, -0.03835616)$, $(0.8, 0.1643836)$",
        r"\mbox{holding} = \int_{0}^{{t_1}} {h} {I} \, e^{-{k} t} \, dt",
        r"\textbf{instalments} & $0.15294$ & $199.54$ & $22.821$ & $14{,}278.69$",
    ):
        assert part in text


def test_a_symbol_that_a_parameter_has_taken_gets_a_tilde(exported):
    text = exported("awkward names").read_text(encoding="utf-8")
    assert r"$\tilde{T}$ & length of a cycle" in text and r"$T$ & parameter" in text
    assert r"\input{x}" not in text


def test_models_and_tables_compile_in_one_paper(exported, command, tmp_path):
    if not shutil.which("pdflatex") and not os.environ.get("CI"):
        pytest.skip("pdflatex is not installed")
    files = [exported(name) for name in (*MODELS, *EXAMPLES)]
    command("sensitivity", "price-and-expiry", "--keys", "life", "-o", tmp_path / "table.tex")
    inputs = "\n\n".join(
        rf"\input{{{path.stem}}}" for path in [*files, tmp_path / "table.tex"] if "awk" not in path.stem
    )
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{inputs}\end{{document}}"
    )
    for name in ("paper.tex", "example.tex", "awkward-names.tex"):
        run = subprocess.run(
            ["pdflatex", "-halt-on-error", "-no-shell-escape", "-interaction=nonstopmode", name],
            cwd=tmp_path,
            capture_output=True,
            timeout=100,
        )
        assert run.returncode == 0, run.stdout[-1500:]

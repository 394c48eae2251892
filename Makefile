# Every target sets up .venv first. With micromamba, mamba or conda on the PATH, the compiled parts come
# from conda-forge; without them, or with `make CONDA=`, from pip.
CONDA ?= $(firstword $(foreach tool,micromamba mamba conda,$(shell command -v $(tool))))
PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)
BIN := .venv/bin

.PHONY: demo test lint docs setup

demo: setup
	@mkdir -p demo
	$(BIN)/tradecredit plan wholesaler --periods 8 --gap 1% -o demo/plan.xlsx -o demo/plan.html

test: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: setup
	$(BIN)/python -m formulations.output.key_reference > docs/keys.md

setup: .venv/.installed

.venv/.created: environment.yml
	rm -rf .venv
ifeq ($(CONDA),)
	$(PYTHON) -m venv .venv
else ifeq ($(notdir $(CONDA)),micromamba)
	"$(CONDA)" create --quiet --yes --prefix "$(CURDIR)/.venv" --file environment.yml
else
	CONDA_ALWAYS_YES=true "$(CONDA)" env create --quiet --prefix "$(CURDIR)/.venv" --file environment.yml
endif
	touch $@

.venv/.installed: .venv/.created pyproject.toml
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

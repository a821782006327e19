# pybullet ships wheels up to Python 3.11; later versions compile it.
PYTHON ?= $(shell python3.11 -c '' 2>/dev/null && echo python3.11 || echo python3)
BIN := .venv/bin
# Numba only notices edits to a kernel's own file, not to the helpers that it inlines from these.
INLINED := base/kernel.py base/random.py base/rows.py geometry/algebra.py $(wildcard estimators/*.py controllers/*.py sim/*.py)

.PHONY: demo test test-all lint clean

demo: .venv/core
	$(BIN)/swarmframe run formation --set estimator.name=asymptotic --set duration=7 \
		--out runs/demo --overwrite --video runs/demo/formation.gif

test: lint .venv/kernels
	$(BIN)/pytest -q -n 2

test-all: .venv/test-all .venv/kernels
	$(BIN)/pytest -q -m extras

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf .venv build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find . -name __pycache__ -prune -exec rm -rf {} +

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	mkdir -p .venv/typing && ln -sfn ../.. .venv/typing/swarmframe
	touch $@

.venv/test .venv/test-all: .venv/core
	$(BIN)/python -m pip install --quiet --editable ".[$(@F)]"
	touch $@

.venv/kernels: $(INLINED) | .venv/core
	rm -f */__pycache__/*.nb[ic]
	touch $@

PYTHON ?= python3

.PHONY: demo test lint vignettes

demo: .venv-demo/ready
	.venv-demo/bin/python -c "from hiwreg import datasets, hiw; \
	print(hiw('log(wage) ~ .', *datasets.load_wages()).summary())"

test: .venv/ready
	OPENBLAS_NUM_THREADS=1 .venv/bin/python -m pytest -q -n 2

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

# Runs the notebooks again and stores their output. `make test` only checks that they run.
vignettes: .venv/ready
	PATH="$(CURDIR)/.venv/bin:$$PATH" jupyter-execute --inplace vignettes/*.ipynb

.venv-demo/ready: setup.cfg pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install -q -e .
	touch $@

.venv/ready: setup.cfg pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e ".[test,lint]"
	touch $@

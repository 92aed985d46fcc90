PYTHON ?= python3
LOWEST_TESTS ?= tests/survival tests/published tests/scoring tests/persistence/test_storage.py

.PHONY: demo test test-lowest lint docs vignettes

demo: .venv-demo/ready
	.venv-demo/bin/python -c "from hiwreg import datasets, hiw; \
	workers, waves = datasets.load_wages(); \
	print(hiw('log(wage) ~ education + experience + gender + union', workers[::6], waves))"

# The tests start many interpreters, which would each compile the package if none may keep it.
test: .venv/ready
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 .venv/bin/python -m pytest -q -n 2 --dist worksteal

# The import fails if lifelines is absent, where its tests would only be skipped.
test-lowest: .venv-lowest/ready
	.venv-lowest/bin/python -c "import lifelines"
	OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/python -m pytest -q -n 2 $(LOWEST_TESTS)

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

# The site opens at build/site/index.html. Any warning, such as a broken link, fails the build.
docs: .venv/ready
	rm -rf build/source build/site && mkdir -p build/source/docs
	cp -R vignettes CHANGELOG.md build/source && cp -R docs/*.md docs/results build/source/docs
	cat README.md docs/site/contents.txt > build/source/index.md
	.venv/bin/sphinx-build -q -W -c docs/site -d build/doctrees -E build/source build/site

# Runs the notebooks again and stores their output. `make test` only checks that they run.
vignettes: .venv/ready
	PATH="$(CURDIR)/.venv/bin:$$PATH" jupyter-execute --inplace vignettes/*.ipynb

.venv-demo/ready: setup.cfg pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install -q -e .
	touch $@

.venv/ready: setup.cfg pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e ".[test,lint,docs]"
	touch $@

# Each ">=" in setup.cfg becomes "==". lifelines is tested here, since it needs pandas 2.
.venv-lowest/ready: setup.cfg pyproject.toml
	$(PYTHON) -m venv .venv-lowest
	sed -nE 's/^ +([a-z-]+)>=([0-9.]+).*/\1==\2/p' setup.cfg > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install -q -c .venv-lowest/constraints.txt \
		-e ".[sklearn,lifelines]" hypothesis pytest pytest-xdist
	touch $@

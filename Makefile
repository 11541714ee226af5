PYTHON ?= python3
# Byte-compiling every dependency ahead would delay the first start, so Python does it for the modules in use.
INSTALL = .venv/bin/python -m pip install --no-compile --constraint constraints.txt --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long lint docs pages

demo: .venv/installed
	.venv/bin/spindlecast demo

# Live tests mostly wait for the clock, so a third process keeps two cores busy.
test: .venv/installed-dev
	.venv/bin/python -m pytest -n 3 --dist loadgroup

test-long: .venv/installed-dev
	.venv/bin/python -m pytest -n 3 --dist loadgroup -m long

lint: .venv/installed-dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/mypy --platform win32 --cache-dir .mypy_cache/win32
	.venv/bin/mypy --platform darwin --cache-dir .mypy_cache/darwin

docs: .venv/installed-dev
	.venv/bin/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

pages: .venv/installed-dev
	.venv/bin/python scripts/write_settings.py
	.venv/bin/python scripts/write_schemas.py

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) '.[all,dev]'
	touch .venv/installed $@

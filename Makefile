PYTHON ?= python3
# Byte-compiling every dependency ahead would delay the first start, so Python does it for the modules in use.
INSTALL = .venv/bin/python -m pip install --no-compile --constraint constraints.txt --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs pages

demo: .venv/installed
	.venv/bin/spindlecast demo

test: .venv/installed-dev
	.venv/bin/python -m pytest -n 2 --dist loadfile

lint: .venv/installed-dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/mypy --platform win32 --cache-dir .mypy_cache/win32
	.venv/bin/mypy --platform darwin --cache-dir .mypy_cache/darwin

docs: .venv/installed-dev
	.venv/bin/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site
	.venv/bin/python -m pytest -n 2 -m tutorial tests/test_tutorials.py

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

#!/usr/bin/env bash
# Runs the Rust tests, and then the Python tests on a wheel that it installs into .venv.
set -euo pipefail
cd "$(dirname "$0")/.."

if [ ! -x .venv/bin/python ]; then
  "${PYTHON:-python3}" -m venv .venv
fi
if ! .venv/bin/python -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
  echo "error: the package needs Python 3.11 or later: remove .venv, and name one in PYTHON" >&2
  exit 1
fi
.venv/bin/python -m pip install --quiet -r python/tests/requirements.txt

cargo test

wheels=${CARGO_TARGET_DIR:-target}/test-wheels
rm -rf "$wheels"
.venv/bin/maturin build --locked --profile dev --interpreter .venv/bin/python --out "$wheels"
.venv/bin/python -m pip install --quiet --force-reinstall --no-deps "$wheels"/*.whl
.venv/bin/python -m pytest --quiet

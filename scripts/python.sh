#!/usr/bin/env bash
# Runs one of the Python scripts, first making .venv if the packages that they need are missing.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)

for python in "${PYTHON:-python3}" "$here/../.venv/bin/python"; do
  if "$python" -c 'import matplotlib, PIL, scipy' 2>/dev/null; then
    exec "$python" "$here/$1" "${@:2}"
  fi
done
echo "Installing the scripts' Python packages into .venv" >&2
python3 -m venv "$here/../.venv"
"$python" -m pip install --quiet -r "$here/requirements.txt"
exec "$python" "$here/$1" "${@:2}"

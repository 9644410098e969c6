#!/usr/bin/env bash
# Installs the last commit in three ways, each into a fresh environment outside the checkout, and
# runs the README's Python example and `heatbath denoise` there. Each is a release build.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
# The three builds then share their dependencies.
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$work/target}

git clone --quiet "$root" source
python3 -m venv tools
tools/bin/pip install --quiet maturin
(cd source && ../tools/bin/maturin build --release --locked --out ../dist && ../tools/bin/maturin sdist --out ../dist)
cp -r source/datasets .
awk '/^```/ { inside = /python/; next } inside' source/README.md >example.py
grep -q 'import heatbath' example.py
rm -rf source

for package in "$work"/dist/*.whl "$work"/dist/*.tar.gz "git+file://$root"; do
  # Cargo would take an archive's old files for the ones that it has built already.
  cargo clean --quiet --release --manifest-path "$root/Cargo.toml" -p heatbath -p heatbath-python
  python3 -m venv --clear environment
  environment/bin/pip install --quiet --no-cache-dir "$package"
  environment/bin/python example.py
  environment/bin/heatbath denoise -o sunset.png
  test -s sunset.png
  rm sunset.png
  echo "installed and ran: $package"
done

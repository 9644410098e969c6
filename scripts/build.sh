#!/usr/bin/env bash
# Builds heatbath, with hwloc if the system has it, and prints the binary's path.
# Set HEATBATH to use a binary of your own.
set -euo pipefail

if [ -n "${HEATBATH:-}" ]; then
  printf '%s\n' "$HEATBATH"
  exit
fi
cd "$(dirname "$0")/.."
features=()
if pkg-config --atleast-version=2.8 hwloc 2>/dev/null && pkg-config --exists libudev; then
  features=(--features hwloc)
fi
cargo build --release --quiet "${features[@]}" >&2
realpath "${CARGO_TARGET_DIR:-target}/release/heatbath"

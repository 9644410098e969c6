#!/usr/bin/env bash
# Builds heatbath and prints the binary's path. Set HEATBATH to use a binary of your own.
set -euo pipefail

if [ -n "${HEATBATH:-}" ]; then
  printf '%s\n' "$HEATBATH"
  exit
fi
cd "$(dirname "$0")/.."
cargo build --release --quiet >&2
realpath "${CARGO_TARGET_DIR:-target}/release/heatbath"

#!/usr/bin/env bash
# Sweeps the thread count on the denoising model, into results/scale.csv.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
heatbath=$("$root/scripts/build.sh")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"$heatbath" generate denoise -o "$work/model.hbg"
echo "threads,updates_per_second,speedup" >"$work/scale.csv"
for threads in $(seq "$(nproc)"); do
  "$heatbath" sample "$work/model.hbg" --chains 1 --threads "$threads" --time 3 --out "$work/$threads"
  rate=$(sed -n 's/.*"updates_per_second": \([0-9]*\).*/\1/p' "$work/$threads/summary.json")
  awk -v t="$threads" -v r="$rate" -v b="${base:=$rate}" 'BEGIN { print t "," r "," r / b }' >>"$work/scale.csv"
done
mv "$work/scale.csv" "$root/results/scale.csv"

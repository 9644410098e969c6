#!/usr/bin/env bash
# Rebuilds results/, in about two hours on two cores.
#
#   scripts/reproduce.sh [--quick] [--out FOLDER]
#
# --quick runs everything small, as a check, into a temporary folder unless one is given.
# Experiments whose public data is not in $HEATBATH_DATA (or data/) are left out, and named.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
data=${HEATBATH_DATA:-$here/../data}
out='' quick=() peers=()
while [ $# -gt 0 ]; do
  case $1 in
    --quick) quick=(--quick) ;;
    --out) out=${2:?--out needs a folder} && shift ;;
    -h | --help) sed -n '2,7s/^# \?//p' "$0" && exit ;;
    *) echo "error: unknown option $1" >&2 && exit 2 ;;
  esac
  shift
done
if [ -z "$out" ] && [ ${#quick[@]} -gt 0 ]; then
  out=$(mktemp -d)
fi
out=${out:-$here/../results}
HEATBATH=$("$here/build.sh")
export HEATBATH

# run FOLDER SCRIPT [OPTION]...: runs an experiment that needs that folder of the data, or `-`.
run() {
  if [ "$1" != - ] && [ ! -e "$data/$1" ]; then
    echo "left out: ${*:2}, which needs $data/$1" >&2
    return
  fi
  echo "== ${*:2}"
  "$here/python.sh" "${@:2}" --data "$data" --out "$out" "${quick[@]}"
}

run - denoise.py
run cora cora.py
run - cora.py --synthetic
run uw-cse uw_cse.py
models=(denoise ising)
if [ -e "$data/cora" ]; then models+=(cora); fi
run - scale.py "${models[@]}" --scaling strong weak
run - dogs.py
run msrc segmentation.py
run - minibatch.py --only probit dpmm
run text minibatch.py --only lda
run - hard.py
run - log_z.py nasty
run - log_z.py hard
run uai log_z.py uai
run uai-counting log_z.py uai-counting
run - calibrate.py
run uai uai.py
run uai uai.py --sampler tempering
run uai uai.py --sampler chromatic --time 3
if "${PYTHON:-python3}" -c 'import dimod, pgmpy, pyagrum' 2>/dev/null; then
  run bif interchange.py
else
  echo "left out: interchange.py, which needs scripts/requirements-interchange.txt" >&2
fi
if "${PYTHON:-python3}" -c 'import dwave.samplers, mcising, peapods, pytoulbar2, thrml, tomotopy' 2>/dev/null; then
  run - peers.py
  run - lattice_race.py
  peers=(--peers)
else
  echo "left out: every peer, for want of scripts/requirements-peers.txt" >&2
fi
if "${PYTHON:-python3}" -c 'import dimod, heatbath' 2>/dev/null; then
  run - from_python.py
else
  echo "left out: from_python.py, which needs dimod and this project's own package" >&2
fi
run uai-map best_states.py uai-map "${peers[@]}"
run gset best_states.py gset "${peers[@]}"
echo "The results are in $out"

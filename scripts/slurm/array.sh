#!/usr/bin/env bash
# Submits node.sbatch as an array, and a job that merges its results into OUT/merged.
#
#   scripts/slurm/array.sh TASKS MODEL OUT [OPTION]...
#
# More options for sbatch, such as a partition or --cpus-per-task, go in SBATCH_OPTIONS.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
read -ra options <<<"${SBATCH_OPTIONS:-}"

array=$(sbatch --parsable "${options[@]}" --array="0-$((${1:?give the number of tasks} - 1))" \
  "$here/node.sbatch" "${2:?give a model}" "${3:?give an output folder}" "${@:4}")
sbatch "${options[@]}" --dependency="afterok:${array%%;*}" --kill-on-invalid-dep=yes \
  "$here/merge.sbatch" "$3"

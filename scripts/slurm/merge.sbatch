#!/usr/bin/env bash
# Pools OUT/rank-* into OUT/merged.
#
#   sbatch scripts/slurm/merge.sbatch OUT
#SBATCH --job-name=heatbath-merge
#SBATCH --ntasks=1
#SBATCH --time=00:30:00
exec "${HEATBATH:-heatbath}" merge "${1:?give the output folder}" --out "$1/merged" --overwrite

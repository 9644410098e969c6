#!/usr/bin/env bash
# Sweeps the speedup over thread counts. Try --help.
exec "$(dirname "$0")/python.sh" scale.py "$@"

#!/usr/bin/env bash
# Reconstructs CORA-1 and compares the samplers on it. Try --help.
exec "$(dirname "$0")/python.sh" cora.py "$@"

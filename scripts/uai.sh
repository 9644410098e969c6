#!/usr/bin/env bash
# Scores the default sampler on a folder of UAI problems. Try --help.
exec "$(dirname "$0")/python.sh" uai.py "$@"

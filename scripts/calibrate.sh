#!/usr/bin/env bash
# Holds the verdict and the standard errors to exact answers. Try --help.
exec "$(dirname "$0")/python.sh" calibrate.py "$@"

#!/usr/bin/env bash
# Runs the library's tests on the NEON kernels, under qemu-user on an x86-64 Linux machine.
#
#   scripts/neon.sh [FILTER]...
#
# It needs Rust's aarch64-unknown-linux-gnu target, and Debian's packages qemu-user,
# gcc-aarch64-linux-gnu and libc6-dev-arm64-cross. By default it runs every test of a vector kernel.
set -euo pipefail
cd "$(dirname "$0")/.."
if [ $# -eq 0 ]; then
  set -- lanes:: chromatic:: dense:: replica:: splash::thin splash::focused cluster:: junction::
fi
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER='qemu-aarch64 -L /usr/aarch64-linux-gnu'
cargo test --locked --target aarch64-unknown-linux-gnu --no-default-features --lib -- "$@"

#!/usr/bin/env bash
# Fuzzes readers in turn, each from a few seeds.
#
#   fuzz/run.sh SECONDS [READER]...
set -euo pipefail
cd "$(dirname "$0")/.."
seconds=${1:?give the seconds for each reader}
readers=("${@:2}")
if [ ${#readers[@]} = 0 ]; then
  readers=(uai libdai graphlab bif logic sheet corpus market lists hbg checkpoint)
fi

# Several files as one input.
joined() { for file in "$@"; do cat "$file" && printf '\n|\n'; done; }

seed() {
  case $1 in
    uai) joined datasets/sprinkler.uai{,.evid} ;;
    libdai) printf '2\n2\n0 5\n2 3\n2\n1 0.5\n4 2\n1\n5\n3\n1\n1 1\n' ;;
    graphlab) printf 'variables:\na\nb\t3\nfactors:\na / b // 0 1 -inf 2 3 4 /// c\n' ;;
    bif) cat datasets/lawn.bif ;;
    logic)
      printf 't = {1, ..., 4}\n*E(t, t)\nC(t, t!)\n'
      printf 'EXIST y E(x, y) v (C(x, y) <=> !(x = y)).\n-1 FORALL y C(y, 2) ^ C(x, y)\n'
      joined datasets/smokers.{mln,db} && printf 'Smokes, Cancer(x)'
      ;;
    sheet) printf 'title\n,a,"b"\n1,2.5,3\n\n2,4,5\n' && cp datasets/blobs.csv "$2" ;;
    corpus) printf '2 0:2 1:1\n1 2:1\n' && printf '2\n3\n2\n1 1 2\n2 3 1\n' >"$2/uci" ;;
    market) joined datasets/bivariate.mtx && printf '1 2' ;;
    lists) printf '0-2=3, 1\n2 0.5\n|\n' && joined tests/fixtures/results-v1/marginals.{MAR,csv} ;;
    hbg) cp tests/fixtures/*.hbg "$2" ;;
    checkpoint) cp tests/fixtures/{auto,chromatic,splash,sequential}-v*.hbc "$2" ;;
  esac >"$2/seed"
}

# With a limit on memory, the product's own refusals come before the fuzzer's.
cargo fuzz build --sanitizer none readers
fuzzer=(fuzz/target/*/release/readers)
ulimit -v 3000000
status=0
for reader in "${readers[@]}"; do
  mkdir -p "fuzz/corpus/$reader" fuzz/artifacts
  seed "$reader" "fuzz/corpus/$reader"
  READER=$reader "${fuzzer[0]}" "fuzz/corpus/$reader" -max_total_time="$seconds" \
    -max_len=4096 -timeout=30 -rss_limit_mb=3000 -artifact_prefix="fuzz/artifacts/$reader-" \
    -verbosity=0 -print_final_stats=1 || status=1
done
exit "$status"

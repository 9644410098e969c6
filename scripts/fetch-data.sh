#!/usr/bin/env bash
# Downloads the public data of datasets/sources.tsv, and checks each file's SHA-256.
#
#   scripts/fetch-data.sh [--out FOLDER] [--sources FILE] [PREFIX]...
#
# The folder is $HEATBATH_DATA, or else data/. Prefixes, such as cora/, pick some of the files.
# HEATBATH_MIRROR replaces the address under which REPOSITORY/COMMIT/PATH is found.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
out=${HEATBATH_DATA:-$root/data}
sources=$root/datasets/sources.tsv
mirror=${HEATBATH_MIRROR:-https://raw.githubusercontent.com}
prefixes=()
while [ $# -gt 0 ]; do
  case $1 in
    --out) out=${2:?--out needs a folder} && shift ;;
    --sources) sources=${2:?--sources needs a file} && shift ;;
    -h | --help) sed -n '2,7s/^# \?//p' "$0" && exit ;;
    -*) echo "error: unknown option $1" >&2 && exit 2 ;;
    *) prefixes+=("$1") ;;
  esac
  shift
done

is_wanted() {
  for prefix in "${prefixes[@]:-}"; do
    [[ $1 == "$prefix"* ]] && return
  done
  return 1
}
has_checksum() { [ -f "$1" ] && [ "$(sha256sum <"$1" | cut -c1-64)" = "$2" ]; }

good=0 failed=0
while IFS=$'\t' read -r checksum file name; do
  if [ "$checksum" = from ]; then
    folder=$file
    continue
  fi
  is_wanted "$file" || continue
  target=$out/$file
  if ! has_checksum "$target" "$checksum"; then
    mkdir -p "$(dirname "$target")"
    address=$mirror/$folder/${name:-${file##*/}}
    if curl -fsSLg --retry 2 -o "$target.part" "${address// /%20}" && has_checksum "$target.part" "$checksum"; then
      mv "$target.part" "$target"
    else
      echo "error: $file: the download failed, or its checksum is wrong" >&2
      rm -f "$target.part"
      failed=$((failed + 1))
      continue
    fi
  fi
  good=$((good + 1))
done < <(tr -d '\r' <"$sources" | awk 'NF && !/^#/')
echo "$good files are in $out; $failed failed"
[ "$failed" = 0 ] && [ "$good" -gt 0 ]

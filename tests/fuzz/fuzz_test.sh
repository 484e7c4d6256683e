#!/bin/bash
# Runs each fuzz target for $FUZZ_SECONDS, on a corpus that grows in build/fuzz. Without that
# variable a target gets a short run from its seeds alone. An argument names a target, or part of some.
set -uo pipefail
cd "$(dirname "$0")/../.." || exit
top=$PWD status=0
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

fuzz() {
	local name=$1 corpus=$scratch/$1 limits=(-seed="${SEED:-1}" -max_total_time=2)
	if [[ -n ${FUZZ_SECONDS:-} ]]; then
		corpus=$top/build/fuzz/${name}_corpus limits=(-max_total_time="$FUZZ_SECONDS")
	fi
	[[ ! -e tests/fuzz/$name.dict ]] || limits+=(-dict="../$name.dict")
	mkdir -p "$corpus"
	(cd "tests/fuzz/${name}_seeds" &&
		nice "$top/build/fuzz/${name}_fuzz" "${limits[@]}" -max_len=2048 -timeout=20 \
			-artifact_prefix="$top/build/fuzz/$name-" "$corpus" .)
}

sources=("tests/fuzz/${1:-}_fuzz.c")
[[ -e ${sources[0]} ]] || sources=(tests/fuzz/*"${1:-}"*_fuzz.c)
for source in "${sources[@]}"; do
	name=$(basename "$source" _fuzz.c)
	if fuzz "$name" >"$scratch/log" 2>&1 </dev/null; then
		echo "note: $name: $(tail -n 1 "$scratch/log")"
		echo "ok ${name}_reader_survives_fuzzing"
	else
		grep -avE '^(#[0-9]|INFO:|\s+NEW_FUNC)' "$scratch/log" | tail -n 80
		echo "FAIL ${name}_reader_survives_fuzzing"
		status=1
	fi
done
exit $status

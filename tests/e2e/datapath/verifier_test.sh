#!/bin/bash
# Each program loads on this kernel, within a quarter of the verifier's limit.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

story_every_program_verifies_well_under_the_limit() {
	local program count
	"$tools/verifier_cost" "$top/build/xdpcls.bpf.o" >costs 2>log || fail "$(tail -n 60 log)"
	[[ -s costs ]] || fail "the object has no program"
	while read -r program count; do
		echo "note: the verifier explored $count instructions of $program"
		((count > 0 && count <= 250000)) || fail "that is not within a quarter of its limit"
	done <costs
}

tell_stories "$@"

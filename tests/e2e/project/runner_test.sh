#!/bin/bash
# tests/run takes nothing but a reported pass for a pass.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

needs_root=false

# tallies BODY STATUS LAST_LINE
tallies() {
	local status=0
	printf '#!/bin/bash\n%s\n' "$1" >program
	chmod +x program
	STORY='' "$top/tests/run" "$PWD/program" >output || status=$?
	same "$status: $(tail -n 1 output)" "$2: $3" "the outcome of '$1'"
}

story_passes_skips_and_failures_are_counted() {
	tallies 'echo ok a; echo ok b; echo skip c: why' 0 '2 passed, 0 failed'
	mentions "$(<output)" 'skip c: why'
	tallies 'echo ok a; echo FAIL b' 1 '1 passed, 1 failed'
}

story_a_crash_silence_or_a_hang_fails() {
	tallies 'echo ok a; printf half a line; exit 139' 1 '1 passed, 1 failed'
	tallies true 1 '0 passed, 1 failed'
	TIMEOUT=0.1 tallies 'exec sleep 60' 1 '0 passed, 1 failed'
}

story_a_story_fails_at_its_first_failed_command() {
	tallies "source $top/tests/e2e/lib.sh; needs_root=false
		story_x() { false; true; }; tell_stories" 1 '0 passed, 1 failed'
	mentions "$(<output)" 'failed: false' 'FAIL x'
}

# skips_are STATUS RESULT...: what tests/check_skips makes of these.
skips_are() {
	printf '%s\n' 'always *: too long' 'elsewhere *: no * driver' 'without:data a_test *' >list
	printf '%s\n' "${@:2}" >results
	exits "$1" "$top/tests/check_skips" list results "${lacking[@]}"
}

story_a_skip_must_be_expected() {
	local lacking=()
	RESULTS=$PWD/ran tallies 'echo ok a; echo skip b: needs root' 0 '1 passed, 0 failed'
	same "$(<ran)" $'host program ok a\nhost program skip b: needs root' "the results"
	skips_are 1 "$(<ran)"
	skips_are 0 'host b_test ok a' 'host b_test skip b: too long'
	skips_are 1 'host b_test skip b: no bond driver' '6.1 b_test ok c'
	skips_are 0 'host b_test skip b: no bond driver' '6.1 b_test ok b'
	skips_are 1 '6.1 b_test skip b: needs nft' 'host b_test ok b'
	skips_are 1 'host a_test skip a: no data' 'host a_test ok b'
	lacking=(data)
	skips_are 0 'host a_test skip a: no data' 'host a_test ok b'
	skips_are 1 # no test ran
}

story_a_crash_is_not_taken_for_a_finding() {
	local status=0
	[[ $binary == */san/* ]] || skip "needs the build with sanitizers"
	mkfifo rules.nft
	"$binary" check rules.nft 2>said &
	exec 3>rules.nft
	kill -SEGV $!
	wait $! || status=$?
	same "$status" 99 "the status after '$(<said)'"
}

tell_stories "$@"

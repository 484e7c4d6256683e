#!/bin/bash
# Under libxdp's dispatcher a generated program runs before the static one, and one of them judges
# each frame.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(each_swap between last_place killed release)
binary=$top/build/xdpcls

# On one CPU, so that each frame meets what the one before has left there.
verdicts() {
	taskset 1 "$tools/verdicts" "$@"
}

shown() {
	xdpcls status --json | "$tools/json_get" interfaces "name=${2:-in0}" "$1"
}

# Prints the priority and the name of each program in the dispatcher.
programs() {
	xdp-loader status in0 | awk '$1 == "=>" { printf "%s%s:%s", gap, $2, $3; gap = " " }'
}

# judges VERDICTS: of two frames, each of which is counted once.
judges() {
	local before
	before=$(counter total packets)
	same "$(verdicts in0 src=192.0.2.{1,2})" "$1" "the verdicts"
	same $(($(counter total packets) - before)) 2 "the frames that were counted"
}

# runs PATH VERDICTS
runs() {
	judges "$2"
	same "$(shown path)" "$1" "the path"
}

given_a_dispatcher() {
	policy 1.nft 'ip saddr 192.0.2.1 drop'
	policy 2.nft 'ip saddr 192.0.2.2 drop'
	xdpcls load 1.nft --dev in0
	[[ $(shown dispatcher) == true ]] || skip "this kernel refuses the dispatcher"
}

# other_joins PRIORITY
other_joins() {
	xdp-loader load --prio "$1" in0 "$tools/other.bpf.o" 2>/dev/null
}

dispatchers() {
	find /sys/fs/bpf -name 'dispatch-*' | wc -l
}

story_each_swap_brings_a_generated_program() {
	local id
	given_a_dispatcher
	other_joins 50
	runs generated 'drop pass'
	same "$(verdicts in0 'src=192.0.2.2 length=333')" drop "the verdict of the later program"
	id=$(program_on in0)
	xdpcls attach in0
	same "$(program_on in0)" "$id" "the dispatcher after an attach that changes nothing"
	xdpcls load 2.nft --monitor 2>/dev/null
	runs generated 'pass pass'
	xdpcls load 2.nft --engine auto,generate=0
	runs static 'pass drop'
	same "$(programs)" '10:xdpcls 50:other_program' "the programs"
	printf 'tcp dport %s drop\n' {1..600} >>1.nft
	xdpcls load 1.nft --confirm-within 600 2>/dev/null
	xdpcls update - <<<'insert rule inet xdpcls rules ip saddr 192.0.2.2 drop'
	compgen -G '/run/xdpcls/default/*.journal' >/dev/null || fail "the update made no patch"
	runs generated 'drop drop'
	same "$(programs)" '9:xdpcls 10:xdpcls 50:other_program' "the programs"
	xdpcls detach in0
	same "$(programs) $(dispatchers)" '50:other_program 1' "what a detach leaves"
}

# The other program drops a frame that the generated one has passed, so the mark stays set.
story_a_program_between_the_two_lets_no_frame_through() {
	local leaves_mark='src=192.0.2.2 length=333'
	given_a_dispatcher
	link_pair in1 out1 9000
	xdpcls attach in1
	mentions "$(shown why_static in1)" multi-buffer
	other_joins 10
	same "$(programs)" '9:xdpcls 10:other_program 10:xdpcls' "the programs"
	same "$(verdicts in0 "$leaves_mark")" drop "the verdict of the other program"
	same "$(verdicts in1 src=192.0.2.1)" drop "the next verdict, on another interface"
	same "$(verdicts in0 "$leaves_mark" src=192.0.2.1 "$leaves_mark")" 'drop drop drop' "the verdicts"
	xdpcls load 1.nft
	runs static 'drop pass'
	mentions "$(shown why_static)" between
	same "$(programs)" '10:other_program 10:xdpcls' "the programs"
}

story_the_last_place_is_left_to_others() {
	given_a_dispatcher
	xdp-loader load in0 "$tools/other.bpf.o"{,,,,,,,} 2>/dev/null
	xdpcls load 2.nft
	runs static 'pass drop'
	mentions "$(shown why_static)" 'no room'
	other_joins 50
}

# killed_at CALL N ARGUMENT...
killed_at() {
	exits 137 strace -qq -o /dev/null -e "trace=$1" -e "inject=$1:signal=KILL:when=$2" \
		"$binary" "${@:3}"
}

# libxdp pins a dispatcher, attaches it, and unpins the one before. A load does that twice.
story_a_killed_load_leaves_one_judge_and_no_pins() {
	local call nth
	given_a_dispatcher
	strace -qq -o trace -e trace=mkdir,unlink "$binary" load 1.nft
	awk -F '(' '{ n = ++uses[$1] } /dispatch-[0-9-]*("|\/prog0-link)/ { print $1, n }' trace >points
	same "$(wc -l <points)" 4 "the points to kill at"
	while read -r call nth; do
		killed_at "$call" "$nth" load 2.nft </dev/null
		judges 'pass drop'
		xdpcls load 1.nft
		runs generated 'drop pass'
		same "$(dispatchers)" 1 "the dispatchers after a kill at $call $nth"
	done <points
	xdpcls unload
	same "$(program_on in0)$(find /sys/fs/bpf -name 'dispatch-*' -o -name '*xdpcls*')" "" \
		"what an unload leaves"
}

story_the_release_removes_a_generated_program() {
	local release=$top/build/release/build/xdpcls
	[[ -x $release ]] || skip "needs the git history, to build the release"
	given_a_dispatcher
	"$release" load 2.nft
	same "$(programs)" 10:xdpcls "the programs after the release's load"
	same "$(verdicts in0 src=192.0.2.{1,2})" 'pass drop' "the release's verdicts"
	xdpcls load 1.nft
	runs generated 'drop pass'
	"$release" detach in0
	same "$(program_on in0)" "" "the program after the release's detach"
}

tell_stories "$@"

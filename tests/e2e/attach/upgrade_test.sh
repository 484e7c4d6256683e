#!/bin/bash
# Another build takes over a running instance, under traffic and with no gap.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(takes_over older_libxdp)
binary=$top/build/xdpcls
other_build=$tools/xdpcls-other

own_program() {
	xdpcls status --json | "$tools/json_get" interfaces name=in0 program_id
}

# The id of the static program, which a generated one hides from the interface.
static_program() {
	local pin
	pin=$(compgen -G '/sys/fs/bpf/xdpcls/default/static-*') || pin=$(own_program)
	echo "${pin##*-}"
}

# upgrades_leave_no_gap MOST_TWICE: how many frames may be counted twice.
upgrades_leave_no_gap() {
	local id bad leaked good arrived extra
	id=$(static_program)
	traffic -u stop src=192.0.2.2 src=192.0.2.1 >tally &
	wait_until frames_are_counted

	"$other_build" attach in0
	[[ $(static_program) != "$id" ]] || fail "the other build left the program as it was"
	id=$(static_program)
	"$other_build" load given.nft
	same "$(static_program)" "$id" "the program after a reload by the same build"
	xdpcls load given.nft
	[[ $(static_program) != "$id" ]] || fail "the first build did not take over again"
	touch stop
	wait $!

	{ read -r bad leaked && read -r good arrived; } <tally
	same "$leaked" 0 "frames of the dropped flow that got through"
	same "$arrived" "$good" "frames of the passed flow that arrived"
	same "$(counter rules rule=1 packets)" "$bad" "the dropping rule's packets"
	extra=$(($(counter total packets) - bad - good))
	((extra >= 0 && extra <= $1)) || fail "the total is $extra off"
}

story_a_new_build_takes_over_a_direct_attachment() {
	export LIBXDP_SKIP_DISPATCHER=1
	given_policy 'ip saddr 192.0.2.2 drop'
	upgrades_leave_no_gap 0
}

story_a_new_build_takes_over_under_the_dispatcher() {
	xdp-loader load in0 "$tools/other.bpf.o" 2>/dev/null
	[[ $(xdp-loader status in0) == *xdp_dispatcher* ]] || skip "this kernel refuses the dispatcher"
	given_policy 'ip saddr 192.0.2.2 drop'
	upgrades_leave_no_gap 2
	same "$(xdp-loader status in0 | grep -c xdpcls)" 2 "the static and the generated program"
	is_dropped length=333
}

# with_newer_libxdp ARGUMENT...: runs the other build. Only Debian's testing suite has libxdp 1.6, so
# a preloaded library refuses what that one refuses.
with_newer_libxdp() {
	LD_PRELOAD=$tools/newer_libxdp.so "$other_build" "$@"
}

story_a_dispatcher_of_an_older_libxdp_does_not_stop_a_change() {
	given_policy 'udp dport 1 drop'
	[[ $(xdp-loader status in0) == *xdp_dispatcher* ]] || skip "this kernel refuses the dispatcher"
	OLD_DISPATCHER=$(program_on in0)
	export OLD_DISPATCHER
	policy next.nft 'udp dport 2 drop'
	exits 0 with_newer_libxdp load next.nft
	mentions "$said" 'older libxdp' "'xdpcls detach in0' and 'xdpcls attach in0'"
	exits 0 with_newer_libxdp update - <<<'add rule inet xdpcls rules udp dport 3 drop'
	mentions "$said" 'older libxdp'
	same "$("$tools/verdicts" in0 dport={1..3})" 'pass drop drop' "the verdicts"

	with_newer_libxdp detach in0
	exits 0 with_newer_libxdp attach in0
	same "$said" "" "what is said after the cure"
	mentions "$(with_newer_libxdp status)" 'path +generated'

	# Now only the library is new, and the dispatcher is shared.
	xdp-loader load in0 "$tools/other.bpf.o" 2>/dev/null
	OLD_DISPATCHER=$(program_on in0)
	with_newer_libxdp load given.nft
	same "$("$tools/verdicts" in0 dport={1,2})" 'drop pass' "the verdicts with the same build"
	mentions "$(with_newer_libxdp status)" 'path +static: an older libxdp.*xdp-loader unload --all in0'
	exits 3 with_newer_libxdp detach in0
	mentions "$said" 'xdp-loader unload --all in0'
}

story_a_program_from_ip_link_is_replaced_in_its_mode_and_a_trial_goes_on() {
	local id
	ip link set dev in0 xdpgeneric obj "$top/build/xdpcls.bpf.o" sec xdp.frags 2>/dev/null
	given_policy 'tcp dport 80 drop'
	policy shut.nft 'tcp dport 22 drop'
	xdpcls load shut.nft --confirm-within 60 2>/dev/null
	id=$(own_program)
	"$other_build" attach in0
	[[ $(own_program) != "$id" ]] || fail "the program stayed"
	mentions "$(xdpcls status)" 'generic, section xdp.frags' '^pending '
	"$other_build" rollback
	is_dropped 'tcp dport=80'
}

tell_stories "$@"

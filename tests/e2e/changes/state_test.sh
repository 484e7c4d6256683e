#!/bin/bash
# An instance's state on hosts that change under it: other clocks, lost files, and many CPUs.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(under_the_dispatcher)
release=$top/build/release/build/xdpcls

verdicts() {
	"$tools/verdicts" in0 "$@"
}

verdict_is() {
	[[ $(verdicts "$2") == "$1" ]]
}

shown() {
	xdpcls status --json "${@:2}" 2>/dev/null | "$tools/json_get" "$1"
}

# shifted SECONDS ARGUMENT...: runs xdpcls with clocks that are so far ahead.
shifted() {
	unshare --time --fork --monotonic "$1" --boottime "$1" "$binary" "${@:2}"
}

has_logged_a_packet() {
	verdicts dport=7 >/dev/null
	[[ -s logged ]]
}

story_a_command_with_its_own_clock_means_the_same_times() {
	local left stamp
	unshare --time --fork true 2>/dev/null || skip "this kernel has no time namespaces"
	given_policy 'set bans { type ipv4_addr; flags timeout; }' 'ip saddr @bans drop' 'udp dport 7 log'
	policy shut.nft 'set bans { type ipv4_addr; flags timeout; }' 'ip saddr @bans drop' drop

	xdpcls add bans 192.0.2.2 --timeout 1h
	mentions "$(shifted 86400 list)" '192\.0\.2\.2 .*expires (59m|1h)'
	shifted 86400 log --count 1 >logged &
	wait_until has_logged_a_packet
	stamp=$(<logged)
	[[ ${stamp:0:10} == "$(date -u +%F)" || $(date -u +%H) == 00 ]] || fail "the sample's time: $stamp"

	xdpcls load shut.nft --confirm-within 600 2>/dev/null
	left=$(shifted 86400 status --json | "$tools/json_get" confirm_within)
	((left > 500 && left <= 600)) || fail "$left s are left of the trial"
	shifted 86400 add bans 192.0.2.3 --timeout 1s
	shifted 86400 load shut.nft --confirm-within 1 2>/dev/null
	wait_until verdict_is pass src=192.0.2.3
	same "$(verdicts src=192.0.2.2)" drop "the verdict of the longer ban"
}

lose_everything() {
	rm -r /run/xdpcls
	umount /sys/fs/bpf
}

story_a_filter_is_found_on_its_interface() {
	export LIBXDP_SKIP_DISPATCHER=1
	link_pair in1 out1
	given_policy 'udp dport 1 drop'
	policy next.nft 'udp dport 2 drop'
	xdpcls load next.nft --dev in1 --name edge
	verdicts dport=1 >/dev/null

	lose_everything
	same "$(shown loaded --name stranger)" false "whether another instance has a policy"
	mentions "$(xdpcls status 2>&1)" 'was lost' '^policy +in force' '^interface +in0'
	[[ $(xdpcls status 2>&1) != *in1* ]] || fail "the default instance took another's interface"
	same "$(verdicts dport={1,2})" 'drop pass' "the verdicts"
	xdpcls load next.nft 2>/dev/null
	same "$(verdicts dport={1,2})" 'pass drop' "the verdicts after a load"
	same "$(counter rules rule=1 packets) $(counter total packets)" '1 5' "the counts"

	lose_everything
	"$tools/xdpcls-other" load given.nft --dev in0 2>/dev/null
	same "$(verdicts dport={1,2})" 'drop pass' "the verdicts after a new build's load"
	mentions "$("$tools/xdpcls-other" status)" 'path +generated'

	lose_everything
	xdpcls unload --name edge 2>/dev/null
	same "$(program_on in1)" "" "the program of the unloaded instance"
	same "$(verdicts dport=1)" drop "the other instance's verdict"
	xdpcls unload 2>/dev/null
	same "$(program_on in0)" "" "the program after unload"
}

story_a_filter_is_found_under_the_dispatcher() {
	given_policy 'udp dport 1 drop'
	[[ $(xdpcls status) == *"under libxdp's"* ]] || skip "this kernel refuses the dispatcher"
	policy next.nft 'udp dport 2 drop'

	# The pins last in a bpffs that is out of sight, and so do the dispatcher's programs.
	rm -r /run/xdpcls
	mount -t bpf bpf /sys/fs/bpf
	mentions "$(xdpcls status 2>&1)" "^interface +in0.*under libxdp's"
	xdpcls load next.nft 2>/dev/null
	same "$(verdicts dport={1,2})" 'pass drop' "the verdicts after a load"

	# With no pins at all the dispatcher is empty, and must not keep a new filter out.
	rm -r /run/xdpcls /sys/fs/bpf/xdp{,cls}
	wait_until verdict_is pass dport=2
	xdpcls load given.nft --dev in0
	same "$(verdicts dport={1,2})" 'drop pass' "the verdicts of the new filter"
}

story_a_filter_of_the_release_is_found_too() {
	[[ -x $release ]] || skip "needs the git history, to build the release"
	export LIBXDP_SKIP_DISPATCHER=1
	link_pair in1 out1
	policy 1.nft 'udp dport 1 drop'
	policy 2.nft 'udp dport 2 drop'
	"$release" load 1.nft --dev in1 --name edge
	same "$(shown loaded)" false "whether the default instance took a named one's policy"
	"$release" unload --name edge
	"$release" load 1.nft --dev in0

	lose_everything
	exits 0 xdpcls status --name edge
	mentions "$said" 'in0 runs a filter' 'xdp-loader unload'
	xdpcls load 2.nft 2>/dev/null
	same "$(verdicts dport={1,2})" 'pass drop' "the verdicts"
	mentions "$(xdpcls status)" 'path +generated'
}

story_a_change_that_protects_nothing_says_so() {
	policy rules.nft 'udp dport 1 drop'
	exits 0 xdpcls load rules.nft --name edge
	mentions "$said" 'nothing is filtered' "xdpcls attach DEV --name edge"
	exits 0 xdpcls update --name edge - <<<'add rule inet xdpcls rules udp dport 2 drop'
	mentions "$said" 'nothing is filtered'
	exits 0 xdpcls attach in0 --name edge
	same "$said" "" "what attach says"

	exits 0 xdpcls load rules.nft --name edge --monitor
	mentions "$said" 'protection is off'
	exits 0 xdpcls load rules.nft --name edge
	same "$said" "" "what a reload says"
	exits 0 xdpcls rollback --name edge
	mentions "$said" 'protection is off'
}

story_a_deleted_fwd_device_stops_no_ban_and_no_rollback() {
	link_pair in1 out1
	policy fwd.nft 'table netdev t { set bans { type ipv4_addr; }' \
		'chain c { type filter hook ingress device in0 priority 0;' \
		'ip saddr @bans drop' 'udp dport 3 fwd to in1' '}' '}'
	xdpcls load fwd.nft --dev in0 --mode generic
	ip link delete in1
	exits 0 xdpcls add bans 192.0.2.2
	mentions "$said" "no interface 'in1'"
	is_dropped src=192.0.2.2 dport=3
	exits 2 xdpcls update - <<<'add rule netdev t c udp dport 4 fwd to in2'
	exits 2 xdpcls load fwd.nft
	exits 0 xdpcls update - <<<'add rule netdev t c udp dport 4 drop'

	given_policy 'udp dport 5 drop'
	exits 0 xdpcls rollback
	is_dropped dport=4
	passes dport=5
	exits 0 xdpcls attach in0
}

banks() {
	find /sys/fs/bpf/xdpcls/default -name 'bank-*' | wc -l
}

# many_rules FILE OCTET: rule N drops the source 10.OCTET.0.0 + N - 1.
many_rules() {
	awk -v octet="$2" 'BEGIN { for (i = 0; i < 20000; i++)
		printf "ip saddr 10.%d.%d.%d drop\n", octet, i / 256, i % 256 }' >"$1"
}

map_is_gone() {
	! bpftool map show id "$1" &>/dev/null
}

story_the_counters_of_replaced_rules_are_freed_and_come_back() {
	local binary=$top/build/xdpcls middle
	many_rules 1.nft 1
	many_rules 2.nft 2
	policy small.nft 'udp dport 1 drop'
	xdpcls load 1.nft --dev in0
	middle=$(bpftool map show pinned /sys/fs/bpf/xdpcls/default/bank-1 | sed -n '1s/:.*//p')
	# The last frame's count is still owed when its bank goes.
	taskset 1 "$tools/verdicts" in0 src=10.1.40.{0,0,0} >/dev/null

	xdpcls load 2.nft
	same "$(banks)" 4 "the banks after the rules were replaced"
	wait_until map_is_gone "$middle"
	[[ ! -x $release ]] || exits 3 "$release" rollback
	xdpcls rollback
	same "$(banks)" 3 "the banks after a rollback"
	same "$(taskset 1 "$tools/verdicts" in0 src=10.{1,2}.40.0)" 'drop pass' "the verdicts"
	same "$(counter rules rule=10241 packets)" 4 "the count of a rule that came back"

	xdpcls load small.nft --confirm-within 600 2>/dev/null
	same "$(banks)" 3 "the banks during a trial"
	xdpcls confirm
	same "$(banks)" 2 "the banks of a small policy"
}

tell_stories "$@"

#!/bin/bash
# A reload is one swap: it leaves no gap, loses no count and changes nothing if it fails.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(swaps counters)

story_swaps_under_traffic_leave_no_gap() {
	local binary=$top/build/xdpcls swaps=200 swap bad good leaked arrived
	[[ -z ${VMTEST:-} ]] || swaps=10
	# Opposite defaults, so that no mixture of the two would judge both flows rightly.
	policy 0.nft 'ip saddr 192.0.2.2 drop' 'tcp dport 22 drop'
	policy 1.nft 'meta l4proto icmpv6 accept' 'ip saddr 192.0.2.1 accept' 'policy drop'
	xdpcls load 1.nft --dev in0

	traffic -u stop src=192.0.2.2 src=192.0.2.1 >tally &
	wait_until frames_are_counted
	for ((swap = 0; swap < swaps; swap++)); do
		xdpcls load $((swap % 2)).nft >/dev/null 2>said || fail "swap $swap: $(<said)"
	done
	touch stop
	wait $!

	{ read -r bad leaked && read -r good arrived; } <tally
	echo "note: $swaps swaps under $((bad + good)) frames"
	same "$leaked" 0 "frames of the dropped flow that got through"
	same "$arrived" "$good" "frames of the passed flow that arrived"
	same "$(counter total packets)" $((bad + good)) "the total"
}

story_swaps_bring_their_own_hash_and_lpm_maps() {
	local engine
	policy 1.nft 'ip saddr 192.0.2.1 drop' 'ip saddr 198.51.100.0/24 drop'
	policy 2.nft 'ip saddr 192.0.2.2 drop' 'ip saddr 198.51.100.0/24 drop'
	for engine in pstss lpm; do
		xdpcls load 1.nft --dev in0 --engine $engine
		same "$(traffic -c 2 src=192.0.2.1)" "2 0" "sent and arrived with $engine"
		xdpcls load 2.nft --engine $engine
		same "$(traffic -c 2 src=192.0.2.1)" "2 2" "sent and arrived after the swap"
		same "$(traffic -c 2 src=192.0.2.2)" "2 0" "sent and arrived of the new flow"
	done
}

story_counters_follow_their_rule() {
	given_policy 'ip saddr 192.0.2.1 counter drop'
	same "$(traffic -c 5 length=114)" "5 0" "sent and arrived"
	given_policy 'tcp dport 22 counter drop' 'ip  saddr 192.0.2.1/32 counter drop'
	same "$(traffic -c 3 length=114)" "3 0" "sent and arrived"
	same "$(counter rules rule=1 packets)" 0 "the new rule's packets"
	same "$(counter rules rule=2 packets)" 8 "the old rule's packets"
	same "$(counter rules rule=2 bytes)" 800 "the old rule's bytes"
	same "$(counter rules rule=2 line)" 2 "the old rule's line"
	same "$(counter total packets)" 8 "the total"
}

# load_is_refused RULE PATTERN: a file with the rule on its second line.
load_is_refused() {
	policy typo.nft 'tcp dport 80 drop' "$1"
	exits 2 xdpcls load typo.nft
	mentions "$said" '^typo.nft:2:' "$2"
}

story_a_mistake_leaves_the_old_policy() {
	given_policy 'tcp dport 22 drop'
	load_is_refused 'tcp dport 443-80 drop' '443-80'
	load_is_refused 'tcp dprot 22 drop' 'dprot'
	load_is_refused 'ip saddr 192.0.2.256 drop' '192.0.2.256'
	load_is_refused 'ct state established accept' '\bct\b'
	load_is_refused 'tcp dport 23 reject' 'reject'
	exits 2 xdpcls load absent.nft
	is_dropped 'tcp dport=22'
	passes 'tcp dport=80'
}

story_the_listing_and_an_image_load_again() {
	given_policy 'tcp dport { 22, 1000-2000 } counter drop comment "no shell"'
	xdpcls list >listed.nft
	xdpcls compile listed.nft -o listed.image
	given_policy 'policy accept'
	passes 'tcp dport=22'
	xdpcls load listed.image
	is_dropped 'tcp dport='{22,2000}
	same "$(xdpcls list)" "$(<listed.nft)" "the second listing"
}

story_test_touches_nothing_live() {
	given_policy 'tcp dport 22 drop'
	policy other.nft 'tcp dport 80 drop'
	printf '1\t2\t3\t80\t6\t0\t0\n' >trace
	same "$(xdpcls test other.nft trace)" "1 drop" "the answer"
	same "$(counter total packets)" 0 "the total"
	passes 'tcp dport=80'
}

tell_stories "$@"

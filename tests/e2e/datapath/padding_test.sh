#!/bin/bash
# Cards pad short frames. Only the ingress hook sees that padding.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

readonly RULE='udp dport 9 @th,64,32 != 0xffffffff drop'
readonly SHORT='udp payload=0102 padding=16' LONG='udp payload=01020304 padding=14'

# chain NAME HOOK RULE
chain() {
	echo "table inet $1 { chain $1 { type filter hook $2 priority 0; $3; }; }"
}

story_a_packet_ends_at_its_ip_length_past_ingress() {
	chain last input "$RULE" >input.nft
	chain first prerouting "$RULE" >prerouting.nft
	policy bare.nft "$RULE"
	for file in input prerouting bare; do
		for how in '' --prefilter '--engine auto,generate=0' '--engine linear'; do
			# shellcheck disable=SC2086 # none, one or two words
			xdpcls load $file.nft --dev in0 $how
			passes "$SHORT" "ip6 $SHORT" "tags=1 $SHORT"
			is_dropped "$LONG" "ip6 $LONG"
		done
	done
}

story_an_empty_ipv6_payload_is_not_the_padding() {
	local empty='ip6 protocol=59 iplength=0 padding=6' how
	chain last input 'meta length != 40 drop; th dport >= 0 drop' >input.nft
	for how in '' '--engine auto,generate=0'; do
		# shellcheck disable=SC2086 # none or two words
		xdpcls load input.nft --dev in0 $how 2>/dev/null
		passes "$empty"
		is_dropped 'ip6 protocol=59 iplength=4 padding=6' 'ip6 udp iplength=0'
	done
}

story_an_analysis_across_hooks_says_that_it_leaves_padding_out() {
	chain c 'ingress device in0' 'meta length 46 drop' >early.nft
	chain c input 'meta length 46 drop' >late.nft
	chain c prerouting 'meta length 46 drop' >later.nft
	exits 0 xdpcls diff early.nft late.nft
	mentions "$said" 'only for frames without padding'
	exits 0 xdpcls diff late.nft later.nft
	same "$said" "" "the warnings"
}

story_only_the_ingress_hook_reads_padding() {
	chain first 'ingress device in0' '@th,80,16 0 meta length 46 counter' >both.nft
	chain last input "meta length 30 counter; $RULE" >>both.nft
	xdpcls load both.nft --dev in0 --chain first --chain last
	passes "$SHORT"
	same "$(counter rules rule=1 bytes) $(counter rules rule=2 bytes)" "46 30" "the bytes"
}

story_a_bare_list_counts_frames_unless_a_verdict_depends_on_length() {
	given_policy 'udp dport 9 counter'
	passes "$SHORT"
	same "$(counter rules rule=1 bytes)" 46 "the bytes"
	given_policy 'meta length 30 drop'
	is_dropped "$SHORT"
}

tell_stories "$@"

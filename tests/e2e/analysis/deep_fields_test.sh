#!/bin/bash
# Payload, options, chunks and random numbers in the commands that read files.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

needs_root=false

# are_equal MATCH MATCH; differ MATCH MATCH: as the only rules of two policies that drop by them.
are_equal() {
	policy old.nft "$1 drop"
	policy new.nft "$2 drop"
	exits "${3:-0}" xdpcls diff old.nft new.nft
}

differ() {
	are_equal "$1" "$2" 1
}

story_diff_gives_a_packet_that_explain_drops() {
	local match packet
	policy open.nft 'policy accept'
	for match in '@ih,32,32 0x14000000' 'tcp doff 8 @ih,3,9 77' 'ip protocol gre @ih,0,8 0x45' \
		'udp dport 53 @ih,11000,64 0x1122334455667788' 'ip6 hoplimit 3 @th,70000,8 9' '@nh,9000,16 7' \
		'tcp option 77 exists' 'tcp option @254,16,16 0xf989' 'tcp option 6 length 9' 'tcp option sack2 right 5' \
		'tcp option timestamp tsecr 0 tcp option maxseg length 6' 'tcp option mptcp subtype dss' \
		'sctp chunk init exists sctp chunk data ppid 46' 'sctp chunk sack length 21' \
		'srh sid[2] 2001:db8::5' 'icmpv6 taddr fe80::1' 'dccp type reset'; do
		policy closed.nft "$match drop"
		packet=$({ xdpcls diff --json open.nft closed.nft || :; } | "$tools/json_get" changes 0 packet)
		mentions "$(xdpcls explain closed.nft "$packet")" '^verdict: drop'
	done
}

story_the_analysis_knows_where_fields_overlap() {
	are_equal 'meta l4proto udp @ih,8,16 5' 'meta l4proto udp @th,72,16 5'
	are_equal 'tcp doff 6 @ih,8000,8 5' 'tcp doff 6 @th,8192,8 5'
	are_equal 'ip protocol gre @th,0,16 0x3000 @ih,0,8 5' 'ip protocol gre @th,0,16 0x3000 @th,96,8 5'
	are_equal 'tcp option maxseg size 1460' 'tcp option @2,16,16 1460'
	are_equal 'tcp option 8 missing' 'tcp option timestamp missing'
	differ 'meta l4proto tcp @ih,0,8 5' 'meta l4proto tcp @th,160,8 5'
	differ '@th,8000,8 5' '@th,8008,8 5'
	differ 'sctp chunk init flags 1' 'sctp chunk data flags 1'
}

story_each_mention_of_a_random_number_is_a_draw_of_its_own() {
	are_equal 'numgen random mod 4 offset 1 < 3' 'numgen random mod 4 offset 1 { 1, 2 }'
	differ 'numgen random mod 4 < 2' 'numgen random mod 4 < 3'
	policy twice.nft 'numgen random mod 2 0 drop' 'numgen random mod 2 0 drop'
	exits 0 xdpcls check twice.nft
	policy never.nft 'numgen random mod 2 2 drop'
	exits 1 xdpcls check never.nft
}

story_a_verdict_map_draws_once() {
	policy split.nft 'numgen random mod 2 vmap { 0 : drop, 1 : accept }' 'drop'
	yes '192.0.2.1 192.0.2.2 53 4000 17' | head -400 >trace || :
	xdpcls test --userspace split.nft trace | sort | uniq -c >verdicts
	same "$(awk '$1 > 150 { print $2, $3 }' verdicts | paste -sd ,)" '1 accept,1 drop' "$(<verdicts)"
	same "$(wc -l <verdicts)" 2 "the number of outcomes"
	mentions "$(xdpcls explain split.nft 'udp 192.0.2.1:1 > 192.0.2.2:2')" '^verdict: (drop|accept)'
}

# explain fails if its walk of the rules draws other numbers than the data path does.
story_explain_draws_as_the_image_does_in_any_order_of_commands() {
	local bound
	for bound in 100 250 400 550 700 850; do
		policy mixed.nft 'add table inet t' 'add chain inet t z { type filter hook input priority 0; }' \
			'add chain inet t a' "add rule inet t z numgen random mod 1000 < $bound jump a" \
			'add set inet t s { typeof numgen random mod 1000; }' \
			"add rule inet t a numgen random mod 1000 < $bound drop" \
			"insert rule inet t z numgen random mod 1000 > $bound drop"
		exits 0 xdpcls explain mixed.nft 'udp 192.0.2.1:1 > 192.0.2.2:2'
	done
}

story_the_prefilter_leaves_to_the_firewall_what_it_may_read_otherwise() {
	local match
	policy open.nft 'policy accept'
	for match in 'numgen random mod 2 0' 'meta random > 5' '@ih,0,8 1' '@th,4000,8 1'; do
		policy firewall.nft "table inet t { chain c { type filter hook input priority 0; $match drop; }; }"
		xdpcls convert --prefilter firewall.nft >filter.nft 2>said
		mentions "$(<said)" 'left to the firewall'
		exits 0 xdpcls diff open.nft filter.nft
	done
}

story_bad_parameters_are_refused() {
	local match
	for match in 'numgen random mod 0 0' 'numgen random 1' 'numgen random mod 2 offset 4294967295 1' \
		'numgen inc mod 2 0' 'srh sid[0] ::1' 'srh sid[17] ::1' '@ih,524288,8 0' 'sctp chunk 1 exists' \
		'sctp chunk data a-rwnd 1' 'tcp option maxseg tsval 1'; do
		policy bad.nft "$match drop"
		exits 2 xdpcls compile bad.nft -o bad.image
		mentions "$said" '^bad.nft:1:' 'help:'
	done
}

tell_stories "$@"

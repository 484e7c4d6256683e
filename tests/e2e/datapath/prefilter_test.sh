#!/bin/bash
# A stateful firewall loads as a prefilter, whose counters point at the lines of the original.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

story_a_prefilter_drops_new_connections_and_counts_them_by_line() {
	policy firewall.nft "log" "ct state established accept" "tcp dport 22 accept" "tcp dport 23 drop"
	exits 0 xdpcls load firewall.nft --prefilter=syn --dev in0
	passes "tcp dport=22 flags=2"
	passes "tcp dport=23 flags=16"
	is_dropped "tcp dport=23 flags=2"
	mentions "$(xdpcls stats --json)" '"rule": 4, "line": 4, .*"packets": [1-9]'
	same "$(xdpcls stats --json | "$top/build/tools/json_get" rules 0 line)" 3 "the first line kept"
}

story_diff_says_that_it_compared_only_the_prefilters() {
	policy old.nft "ct state established accept" "drop"
	policy new.nft "ct state related accept" "drop"
	mentions "$(xdpcls diff --prefilter old.nft new.nft 2>warnings)" "only the prefilters were compared"
	mentions "$(xdpcls diff --prefilter --json old.nft new.nft 2>warnings)" '"only_prefilters": true'
}

story_check_has_no_findings_on_the_guards() {
	policy firewall.nft "tcp dport 23 drop" "ct state established accept"
	exits 0 xdpcls check --prefilter --conflicts firewall.nft
}

story_dhcp_gets_past_a_prefilter() {
	policy firewall.nft "tcp dport 22 accept" "policy drop"
	exits 0 xdpcls load firewall.nft --prefilter --dev in0
	mentions "$said" "only DHCP needs"
	passes "udp sport=67 dport=68 dst=255.255.255.255"
	passes "udp src=0.0.0.0 sport=68 dport=67 dst=255.255.255.255"
	is_dropped "udp sport=67 dport=69"
}

story_a_choice_of_chains_that_leaves_nat_out_gets_a_warning() {
	printf '%s\n' '*nat' '-A PREROUTING -p tcp --dport 80 -j REDIRECT --to-ports 8080' COMMIT \
		'*filter' '-P INPUT DROP' COMMIT >rules.v4
	policy rules.nft 'table ip t { chain INPUT { type filter hook input priority 0; policy drop; }' \
		'chain n { type nat hook prerouting priority -100; tcp dport 80 redirect to :8080; }; }'
	for file in rules.v4 rules.nft; do
		exits 0 xdpcls convert $file --chain INPUT
		mentions "$said" "^$file:2.* leaves out nat chain" 'before NAT'
	done
}

story_a_dump_of_which_no_rule_is_loaded_gets_a_warning() {
	for chain in OUTPUT FORWARD mine; do
		policy rules.v4 '-P INPUT ACCEPT' '-N mine' "-A $chain -s 192.0.2.1 -j DROP"
		exits 0 xdpcls convert rules.v4
		mentions "$said" '^rules.v4:3.* every frame passes'
	done
	echo '-A INPUT -j mine' >>rules.v4
	exits 0 xdpcls convert rules.v4
	same "$said" "" "the warnings"
}

story_nat_before_an_input_chain_is_refused_and_each_cure_works() {
	printf '%s\n' '*nat' '-A PREROUTING -p tcp --dport 80 -j REDIRECT --to-ports 8080' COMMIT \
		'*filter' '-P INPUT DROP' '-A INPUT -p tcp --dport 8080 -j ACCEPT' COMMIT >rules.v4
	exits 2 xdpcls load rules.v4 --dev in0
	mentions "$said" "rules.v4:2:.*'-j REDIRECT'" "--prefilter"
	exits 0 xdpcls convert rules.v4 --chain INPUT
	exits 0 xdpcls load rules.v4 --prefilter=syn --dev in0
	passes "tcp dport=80 flags=2"
	is_dropped "tcp dport=81 flags=2"
}

story_an_exact_import_warns_of_source_nat() {
	printf '%s\n' '*nat' '-A POSTROUTING -j MASQUERADE' COMMIT '*filter' '-P INPUT DROP' COMMIT >rules.v4
	exits 0 xdpcls convert rules.v4
	mentions "$said" "before NAT; --prefilter"
}

story_a_dump_with_only_prerouting_rules_filters() {
	printf '%s\n' '*raw' '-A PREROUTING -p udp --dport 19 -j DROP' COMMIT \
		'*filter' ':INPUT ACCEPT [0:0]' COMMIT >rules.v4
	exits 0 xdpcls load rules.v4 --dev in0
	is_dropped "udp dport=19"
	passes "udp dport=20"
}

story_an_old_listing_of_an_iptables_rule_is_no_comment() {
	printf '%s\n' 'table ip filter { chain INPUT { type filter hook input priority 0; policy drop;' \
		'udp dport 19 drop' '# xt_conntrack counter packets 0 bytes 0 accept' '}' '}' >listing.nft
	exits 2 xdpcls load listing.nft --dev in0
	mentions "$said" "listing.nft:3:1: error: '-m conntrack'" "iptables-save"
	exits 0 xdpcls load listing.nft --prefilter --dev in0
	passes "tcp sport=443 flags=16"
	is_dropped "udp dport=19"
}

tell_stories "$@"

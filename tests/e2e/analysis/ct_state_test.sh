#!/bin/bash
# The commands that read files take the state of a connection as an input.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

needs_root=false

given_a_resolver_client() {
	policy dns.nft 'udp sport 53 ct state new drop' 'ct state untracked counter'
	printf '%s\n' '192.0.2.1 192.0.2.2 53 4000 17' '192.0.2.1 192.0.2.2 2048 0 1' >trace
}

story_test_gives_each_packet_the_state_if_it_can_have_it() {
	given_a_resolver_client
	exits 2 xdpcls test --userspace dns.nft trace
	mentions "$said" '^dns.nft:1:' --conntrack
	same "$(xdpcls test --userspace --conntrack dns.nft trace | paste -sd ,)" '1 drop,0 accept' "a miss"
	xdpcls compile --conntrack dns.nft -o dns.image >/dev/null
	same "$(xdpcls test --userspace --state established dns.image trace 2>warnings | paste -sd ,)" \
		'0 accept,0 accept' "the verdicts of answers"
	mentions "$(<warnings)" 'some packets cannot be established'
	exits 2 xdpcls test --userspace --state invalid dns.image trace
	policy stateless.nft 'udp sport 53 drop'
	exits 0 xdpcls test --userspace --state established stateless.nft trace
	mentions "$said" 'changes nothing'
}

story_explain_says_whether_the_state_was_needed() {
	local answer='udp 192.0.2.1:53 > 192.0.2.2:4000'
	policy dns.nft 'ct state new udp sport 53 drop'
	mentions "$(xdpcls explain --conntrack dns.nft "$answer")" '^state: +new, as' '^verdict: drop'
	mentions "$(xdpcls explain --conntrack dns.nft "$answer ct state established")" '^verdict: accept'
	mentions "$(xdpcls explain --conntrack --json dns.nft "$answer" --state unreplied)" \
		'"state": "unreplied"' '"looked_up": true' '"verdict": "drop"'
	mentions "$(xdpcls explain --conntrack dns.nft 'udp 192.0.2.1:54 > 192.0.2.2:4000')" 'no lookup'
	exits 2 xdpcls explain --conntrack dns.nft "$answer ct state new" --state established
	exits 2 xdpcls explain --conntrack dns.nft 'icmp 192.0.2.1 > 192.0.2.2' --state established
	mentions "$said" 'never gives' untracked
	given_a_resolver_client
	mentions "$(xdpcls explain --conntrack dns.nft trace --packet 1 --state established)" '^verdict: accept'
}

story_the_example_of_a_diff_has_its_state() {
	local packet
	policy old.nft 'udp sport 53 drop'
	policy new.nft 'udp sport 53 ct state new drop'
	xdpcls diff --conntrack old.nft new.nft >changes || true
	mentions "$(<changes)" 'within: .*; ct state established$' '^1 class'
	packet=$(sed -n 's/^drop -> accept: //p' changes)
	mentions "$(xdpcls explain --conntrack new.nft "$packet")" '^verdict: accept'
	policy same.nft 'udp sport 53 ct state != established drop'
	exits 0 xdpcls diff --conntrack new.nft same.nft
}

story_the_page_of_a_stateful_policy_counts_a_trace() {
	given_a_resolver_client
	exits 0 xdpcls check --conntrack dns.nft --html page.html --packets trace
	mentions "$(<page.html)" 'udp sport 53 ct state new drop'
}

story_an_iptables_dump_that_exempts_packets_from_tracking_is_refused() {
	policy rules.v4 '*raw' '-A PREROUTING -p udp --dport 53 -j CT --notrack' COMMIT \
		'*filter' '-P INPUT DROP' '-A INPUT -m conntrack --ctstate UNTRACKED -j ACCEPT' COMMIT
	exits 2 xdpcls convert --conntrack rules.v4
	mentions "$said" '^rules.v4:2:'
}

story_an_asa_list_lets_replies_past() {
	policy asa.cfg 'ASA Version 9.8' 'access-list out extended permit tcp any4 any4 eq 22'
	mentions "$(xdpcls explain --conntrack asa.cfg 'udp 192.0.2.1:53 > 192.0.2.2:9' --state established 2>warnings)" \
		'^verdict: accept'
}

tell_stories "$@"

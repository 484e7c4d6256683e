#!/bin/bash
# diff with one file says what a load of it would change.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

story_diff_against_the_running_policy() {
	policy a.nft 'set bans { type ipv4_addr; }' 'ip saddr @bans drop' 'udp dport 53 drop'
	xdpcls load a.nft
	xdpcls add bans 192.0.2.9
	exits 0 xdpcls diff a.nft
	sed -i s/53/54/ a.nft
	mentions "$(xdpcls diff a.nft || true)" '^drop -> accept: udp .*:53$' '^accept -> drop: udp .*:54$'
}

story_an_update_keeps_the_turns_of_chains_that_tie() {
	local hook='type filter hook input priority 0;'
	policy tie.nft 'table inet a { }' "table inet b { chain y { $hook ip dscp 1 drop; }; }" \
		"table inet a { chain x { $hook" "$(seq -f 'tcp dport %g drop' 3000)" 'udp dport 1 ip dscp set 1' '}' '}'
	xdpcls load tie.nft --dev in0
	is_dropped dport=1
	xdpcls update - <<<'add rule inet a x udp dport 2 ip dscp set 1'
	is_dropped dport=1
	is_dropped dport=2
	sed -i 's/^udp dport 1/udp dport { 1, 2 }/' tie.nft
	exits 0 xdpcls diff tie.nft
}

tell_stories "$@"

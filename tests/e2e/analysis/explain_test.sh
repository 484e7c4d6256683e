#!/bin/bash
# What "explain" tells a user, with no privilege.
needs_root=false
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

web='tcp 192.0.2.1:1234 > 198.51.100.7:443'

# answer RULES PACKET STEP...: a value of "explain --json".
answer() {
	xdpcls explain --json "$1" "$2" | "$tools/json_get" "${@:3}"
}

given_chains() {
	policy edge.nft 'table inet t {' 'chain early { type filter hook prerouting priority 0;' \
		'tcp dport 443 counter' 'jump checks' 'tcp dport 443 accept' 'tcp dport 1-1023 drop' '}' \
		'chain checks {' 'ip ttl 1 drop comment "a <b> \ c"' 'iifname "lan*" return' '}' \
		'chain late { type filter hook input priority 0; policy drop;' \
		'ip saddr 192.0.2.0/24 accept' 'meta l4proto icmpv6 accept' '}' '}'
}

story_the_way_through_chains_is_shown() {
	given_chains
	same "$(xdpcls explain edge.nft "$web")" "packet:  $web (54 bytes)
verdict: accept, by rule 7 at edge.nft:13: ip saddr 192.0.2.0/24 accept

path:
  chain early of table inet t, hook prerouting
    rule 1 at edge.nft:3: tcp dport 443 counter  => continue
    rule 2 at edge.nft:4: jump checks  => jump checks
      end of chain checks
    rule 3 at edge.nft:5: tcp dport 443 accept  => accept
  chain late of table inet t, hook input
    rule 7 at edge.nft:13: ip saddr 192.0.2.0/24 accept  => accept

later rules that also match:
  rule 4 at edge.nft:6: tcp dport 1-1023 drop  => drop" "the explanation"
	same "$(answer edge.nft "$web ip ttl 1" comment)" 'a <b> \ c' "the comment"
	same "$(answer edge.nft "$web iif lan0" path 3 outcome)" return "the fourth stop"
	mentions "$(xdpcls explain edge.nft "$web" --iif lan0 --steps)" '=> return' 'match +forest'
	mentions "$(xdpcls explain edge.nft 'udp ::1 > ::2')" 'drop, by the policy of chain late'
	mentions "$(xdpcls explain edge.nft 'udp ::1 > ::2' --local ::3)" 'skipped: the destination'
	same "$(answer edge.nft arp reason)" no-chain "the reason for ARP"
}

story_images_and_every_format_are_explained() {
	given_chains
	xdpcls compile edge.nft -o edge.image --engine tss
	same "$(xdpcls explain edge.image "$web")" "$(xdpcls explain edge.nft "$web")" "an image"
	policy dump '*filter' ':INPUT ACCEPT [0:0]' ':OUTPUT ACCEPT [0:0]' '-A OUTPUT -j DROP' \
		'-A INPUT -p tcp -m multiport --ports 443,8443 -j DROP' COMMIT
	policy acl 'access-list 101 permit udp any any' 'access-list 101 deny tcp any any eq 443'
	policy classbench $'@192.0.2.0/24\t0.0.0.0/0\t0 : 65535\t443 : 443\t0x06/0xFF'
	policy list 192.0.2.1
	for case in dump:5 acl:2 classbench:1 list:1; do
		mentions "$(xdpcls explain "${case%:*}" "$web" 2>&1)" "verdict: drop, by rule . at $case:"
	done
	mentions "$(answer dump 'tcp 192.0.2.1:443 > 192.0.2.2:9' text)" ' tcp sport \{'
}

story_chains_that_tie_keep_the_order_of_the_file() {
	local hook='type filter hook input priority 0;'
	policy tie.nft 'table inet a { }' "table inet b { chain y { $hook udp dport 1 drop; }; }" \
		"table inet a { chain x { $hook udp dport 1 drop; }; }"
	same "$(answer tie.nft 'udp dport 1' chain)" x "the deciding chain"
	xdpcls convert tie.nft -o converted.nft
	same "$(answer converted.nft 'udp dport 1' chain)" x "the deciding chain after convert"
}

story_a_malformed_frame_says_why() {
	policy all.nft accept
	mentions "$(xdpcls explain all.nft "$web" meta length 30)" 'drop, .*transport header \(short-transport'
	mentions "$(xdpcls explain all.nft "$web ip version 5" --malformed accept)" 'accept, .*wrong version'
}

story_earlier_packets_of_a_file_fill_limits_and_sets() {
	policy ban.nft 'set bad { type ipv4_addr; flags dynamic; }' 'ip saddr @bad tcp dport 81 drop' \
		'tcp dport 80 limit rate over 1/hour burst 2 packets add @bad { ip saddr }' \
		'ip saddr @bad tcp dport 82 delete @bad { ip saddr }' 'ip saddr @bad drop'
	printf '10.0.0.1 10.0.0.2 5 %s 6\n' 81 80 80 80 81 82 81 >trace
	same "$(for n in {1..7}; do
		xdpcls explain ban.nft trace --packet "$n" --json | "$tools/json_get" rule
	done | xargs)" "0 0 0 4 1 0 0" "the deciding rules"
	mentions "$(xdpcls explain ban.nft trace --packet 2)" 'rule 2 .*limit or set update is false'
	exits 2 xdpcls explain ban.nft trace --packet 8
	mentions "$said" 'which has 7'
	exits 2 xdpcls explain ban.nft trace
	mentions "$said" '--packet N'
}

story_a_bad_packet_is_refused() {
	policy all.nft accept
	exits 2 xdpcls explain all.nft "$web udp dport 53"
	mentions "$said" "'udp dport 53' names a field that the packet lacks" help:
	exits 2 xdpcls explain all.nft tcp 192.0.2.1:1234
	mentions "$said" 'in quotes'
	exits 2 xdpcls explain all.nft "$web iif a" --iif b
	exits 2 xdpcls explain all.nft "$web iif 3"
}

tell_stories "$@"

#!/bin/bash
# Asking the running policy: explain, get, list, status and update --check.
# shellcheck source=tests/e2e/lib.sh
source "$(dirname "$0")/../lib.sh"

given_lists() {
	policy drop.txt '; a list' '203.0.113.0/25 ; SBL1' '203.0.113.128/25 ; SBL2' '203.0.113.200'
	cat >edge.nft <<-END
		table inet edge {
			set listed { type ipv4_addr; flags interval; auto-merge; }
			set bans { type ipv4_addr; flags timeout; }
			set admins { type ipv4_addr . inet_service; elements = {
				192.0.2.1 . 22, # the office
				192.0.2.2 . 22 comment "at home"
			} }
			set knocked { type ipv4_addr; flags dynamic, timeout; timeout 1h; }
			map ports { type inet_service : verdict; elements = { 80 : goto web }; }
			chain web { limit rate 1/hour burst 1 packets accept; drop; }
			chain in {
				type filter hook prerouting priority 0
				ip saddr @listed drop
				ip saddr @bans drop
				ip saddr . tcp dport @admins accept
				udp dport 7000 add @knocked { ip saddr } drop
				iifname "in0" tcp dport 23 ip saddr != @knocked drop
				tcp dport vmap @ports
			}
		}
	END
	xdpcls load edge.nft --set listed=drop.txt --dev in0
}

story_get_names_the_entry() {
	given_lists
	mentions "$(xdpcls get listed 203.0.113.200)" 'is in set inet edge listed, by 203.0.113.0/24$' \
		'^  drop.txt:3: 203.0.113.128/25  # SBL2$' '^  drop.txt:4: 203.0.113.200$'
	mentions "$(xdpcls get admins 192.0.2.1 . 22)" 'edge.nft:5: 192.0.2.1 . 22  # the office$'
	mentions "$(xdpcls get ports 80)" '^80 is in set inet edge ports : goto web$'
	mentions "$(xdpcls get listed 203.0.0.0/16 || true)" 'only partly in'
	exits 1 xdpcls get listed 203.0.0.0/16
	exits 1 xdpcls get admins '192.0.2.1 . 23'
	exits 2 xdpcls get listed ::1
	exits 2 xdpcls get listed '1.1.1.1 } ; flush ruleset'
	exits 2 xdpcls get nothing 1.1.1.1

	# The entries outlast their file, and a recompile.
	rm drop.txt
	xdpcls add listed 198.51.100.0/24
	xdpcls del listed 203.0.113.0/26
	xdpcls get listed 203.0.113.99 --json >got
	same "$("$tools/json_get" sets set=listed entries line=2 remark <got)" SBL1 "the remark"
	exits 1 xdpcls get listed 203.0.113.1
	mentions "$(xdpcls get listed 198.51.100.1)" 'added at run time by a command$'

	policy new.txt '' '100.64.0.0/10 # shared'
	xdpcls fill listed new.txt --force
	mentions "$(xdpcls get listed 100.64.0.1)" 'new.txt:2: 100.64.0.0/10  # shared$'
}

story_explain_agrees_with_the_wire() {
	local telnet='tcp 192.0.2.1:1 > 192.0.2.100:23' web='tcp 192.0.2.1:1 > 192.0.2.100:80'
	given_lists
	mentions "$(xdpcls explain "$telnet")" 'on in0' '^verdict: drop' '192.0.2.1 is not in set inet edge knocked'
	is_dropped 'tcp dport=23'

	# A question adds no element and takes no token.
	xdpcls explain udp 192.0.2.1:1 '>' 192.0.2.100:7000 >/dev/null
	exits 1 xdpcls get knocked 192.0.2.1
	mentions "$(xdpcls explain "$web")" '^verdict: accept'
	passes 'tcp dport=80'
	mentions "$(xdpcls explain "$web")" '^verdict: drop'
	is_dropped 'tcp dport=80'

	is_dropped 'udp dport=7000'
	mentions "$(xdpcls get knocked 192.0.2.1)" 'by a packet, expires in (1h|59m)'
	mentions "$(xdpcls explain "$telnet")" '^verdict: accept'
	passes 'tcp dport=23'

	xdpcls add bans 192.0.2.1 --timeout 10m
	xdpcls explain "$telnet" --json >got
	same "$("$tools/json_get" line <got)" 14 "the deciding line"
	same "$("$tools/json_get" path line=14 sets set=bans added_by <got)" command "who added it"
	is_dropped 'tcp dport=23'
	exits 2 xdpcls explain "$telnet" --conntrack
	exits 2 xdpcls explain missing.nft "$telnet"
	mentions "$said" missing.nft
}

story_a_network_ban_is_seen() {
	given_policy 'set bans { type ipv4_addr; flags interval, timeout; }' 'ip saddr @bans drop'
	xdpcls add bans 192.0.2.0/29 --timeout 10m
	mentions "$(xdpcls get bans 192.0.2.5)" 'by 192.0.2.0/29, added at run time by a command, expires in (10m|9m)'
	mentions "$(xdpcls explain 192.0.2.7)" '^verdict: drop' 'by 192.0.2.0/29'
	mentions "$(xdpcls explain 192.0.2.8)" '^verdict: accept'
}

story_an_address_is_a_question() {
	given_lists
	mentions "$(xdpcls explain 203.0.113.7)" '^verdict: drop' 'drop.txt:2: 203.0.113.0/25  # SBL1'
	mentions "$(xdpcls explain 192.0.2.2)" '^verdict: accept' 'edge.nft:6: 192.0.2.2 . 22  # at home' \
		'^  rule . at edge.nft:15: '
	mentions "$(xdpcls explain 2001:db8::7)" 'no set holds the address' 'no rule names it'
	mentions "$(xdpcls explain drop.txt 203.0.113.200)" '^verdict: drop' 'drop.txt:4: '
	policy sets.txt 'create bad hash:net comment' 'add bad 10.0.0.0/8 comment "private"'
	policy rules.txt '*filter' ':INPUT ACCEPT' '-A INPUT -m set --match-set bad src -j DROP' COMMIT
	mentions "$(xdpcls explain rules.txt --sets sets.txt 10.1.1.1)" 'sets.txt:2: 10.0.0.0/8  # private'
}

story_list_takes_one_part() {
	given_lists
	xdpcls add bans 192.0.2.9
	same "$(xdpcls list set bans | tr -s '\n\t' ' ')" \
		'table inet edge { set bans { type ipv4_addr flags timeout elements = { 192.0.2.9 } } } ' "one set"
	same "$(xdpcls list chain inet edge web | grep -c handle)" 2 "the rules of one chain"
	same "$(xdpcls list table edge)" "$(xdpcls list)" "the only table"
	same "$(xdpcls list sets | grep -cE '^.(set|map|chain) ')" 4 "the sets"
	same "$(xdpcls list chain web --json | grep -cE '"(rule|chain|set|table)": \{')" 3 "the items of a chain"
	exits 2 xdpcls list chain ip edge web
	mentions "$said" "no chain 'web'"
	exits 2 xdpcls list web
}

# Real nftables must make the same of the JSON as of the text, and so must xdpcls.
story_nft_reads_the_json() {
	cat >all.nft <<-END
		table inet t {
			counter c {}
			limit l { rate over 10 kbytes/second burst 2 kbytes; }
			quota q { over 9 mbytes used 7 bytes; }
			set nets { type ipv6_addr; flags interval; elements = { ::1, 2001:db8::/32, fc00::1-fc00::9 comment "é" }; }
			set pairs { type ipv4_addr . inet_service; flags interval; size 9; elements = { 10.0.0.0/8 . 1-9 }; }
			set seen { type ipv4_addr; flags timeout; timeout 1m; size 99; }
			map m { type inet_proto : verdict; elements = { tcp : jump sub, 99 : drop }; }
			chain sub { tcp flags & (syn | ack) == syn return; tcp flags != { syn, rst } continue; }
			chain in {
				type filter hook input priority -5; policy drop
				ip6 saddr != @nets ip6 dscp cs1 counter name c comment "a\\\\b"
				ip saddr . udp dport @pairs limit name l log prefix "p " level info flags ip options
				iifname { "eth*", "lo" } ether saddr 02:00:00:00:00:01 meta pkttype host counter accept
				ip daddr & 255.0.255.0 == 10.0.1.0 ip ttl 1-5 ip dscp set af11 goto sub
				update @seen { ip saddr timeout 30s } limit rate 3/minute burst 7 packets
				meter rates size 50 { ip saddr limit rate over 9/second } drop
				exthdr frag exists frag id 7 tcp option maxseg size < 500 tcp option sack-perm missing
				@th,64,16 0xbeef @nh,64,128 0xfe800000000000000000000000000001 log group 2 snaplen 64
				quota name q quota over 2 kbytes used 5 bytes quota 77 bytes drop
				icmp type { echo-request, 42 } icmp code 3 accept
				tcp dport vmap { 22 : accept, 100-200 : drop }
				meta l4proto vmap @m
				ct state established,related accept
				ct state != { new, untracked } ct status confirmed drop
			}
		}
		table netdev n {
			chain c {
				type filter hook ingress device "in0" priority 0
				vlan id 7 arp saddr ip 192.0.2.0/24 arp operation reply drop
				meta protocol 0x88cc fwd to "in0"
			}
		}
	END
	xdpcls load all.nft --conntrack --chain in --chain c 2>/dev/null
	xdpcls list >listed.nft
	xdpcls list --json >listed.json
	same "$(xdpcls convert listed.json)" "$(xdpcls convert listed.nft)" "the JSON, read back"
	sed '1s/{/{"additions": [{"set": "]\\""}],/' listed.json >sorted.json
	same "$(xdpcls convert sorted.json)" "$(xdpcls convert listed.nft)" "with another member first"
	nft -f listed.nft
	nft list ruleset >wanted
	nft flush ruleset
	nft -j -f listed.json
	diff <(sort wanted) <(nft list ruleset | sort)
}

story_status_lists_the_instances() {
	policy rules.nft drop
	xdpcls load rules.nft --name edge 2>/dev/null
	xdpcls load rules.nft --name core 2>/dev/null
	mentions "$(xdpcls status)" '^instances  core, edge;'
	xdpcls unload --name core
	mentions "$(xdpcls status --json --name edge | tr -d ' \n')" '"instances":\["edge"\]'
}

story_update_check_changes_nothing() {
	local before
	given_lists
	before=$(xdpcls status --json && xdpcls list)
	policy change 'flush chain inet edge web' 'insert rule inet edge in udp dport 53 drop' \
		'add element inet edge bans { 192.0.2.1 }'
	xdpcls update --check change >got
	mentions "$(<got)" '^- table inet edge, chain web: drop' '^\+ table inet edge, set bans: 192.0.2.1$' \
		'^\+ table inet edge, chain in: udp dport 53 drop' '^accept -> drop: udp .*:53'
	same "$(grep -c '^[-+] ' got)" 4 "the changed lines"
	same "$(xdpcls update --check change --json | "$tools/json_get" edits 'block=set bans' text)" 192.0.2.1 "the element"
	exits 2 xdpcls update --check - <<<'add rule inet edge in reject'
	mentions "$said" ':1:'
	same "$(xdpcls status --json && xdpcls list)" "$before" "the running policy"
	passes 'udp dport=53'
}

tell_stories "$@"

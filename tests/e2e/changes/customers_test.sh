#!/bin/bash
# Many customers, each with a chain, a meter and a ban set. Their sets share a pool.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(only_its_own)

# customers FIRST LAST: writes hosting.nft. Customer N has 10.0.0.0 + N, and may send 1 + N % 3
# packets an hour from each source to port 53. A packet to port 23 bans its source.
customers() {
	awk -v first="$1" -v last="$2" 'BEGIN {
		print "table inet hosting {"
		print "chain common { udp sport 19 drop; }"
		for (n = first; n <= last; n++) {
			print "set ban" n " { type ipv4_addr; flags dynamic, timeout; size 4; }"
			print "chain c" n " {"
			print "ip saddr @ban" n " drop"
			print "jump common"
			print "udp dport 23 add @ban" n " { ip saddr timeout 1h }"
			print "udp dport 24 add @ban" n " { ip saddr timeout 100ms }"
			print "udp dport 53 meter m" n " { ip saddr timeout 1h limit rate over 1/hour burst " 1 + n % 3 " packets } drop"
			print "}"
			jumps = jumps "10.0." int(n / 256) "." n % 256 " : jump c" n ", "
		}
		print "map customers { type ipv4_addr : verdict; elements = { " jumps "}; }"
		print "chain uplink { type filter hook prerouting priority raw; ip daddr vmap @customers; }"
		print "}"
	}' >hosting.nft
}

given_customers() {
	customers "$@"
	xdpcls load hosting.nft --dev in0 >/dev/null
}

# send CUSTOMER FIELDS HOST...: sends a packet from each 192.0.2.HOST, and prints the dropped hosts.
send() {
	local hosts=("${@:3}") frames=() host
	for host in "${hosts[@]}"; do
		frames+=("src=192.0.2.$host dst=10.0.$(($1 / 256)).$(($1 % 256)) $2")
	done
	"$tools/verdicts" in0 "${frames[@]}" |
		awk -v all="${hosts[*]}" '{ split(all, host); for (i = 1; i <= NF; i++) if ($i == "drop") printf "%d", host[i] }'
}

bans_are() {
	same "$(send "$1" dport=80 {1..9})" "$2" "the hosts that customer $1 bans"
}

pool_entries() {
	bpftool -j map dump pinned /sys/fs/bpf/xdpcls/default/store-0 | grep -o '"key"' | wc -l
}

story_a_flood_fills_only_its_own_customers_set() {
	given_customers 1 150
	send 149 dport=23 {1..9} >/dev/null
	send 150 dport=23 7 8 >/dev/null
	bans_are 149 1234
	bans_are 150 78
	bans_are 1 ''
	same "$(send 3 dport=53 1 1 1 1 2)" 111 "over the rate of customer 3"
	same "$(send 148 dport=53 1 1 1 1 2)" 11 "over the rate of customer 148"
	same "$(send 2 dport=53 1 1 1 1 2)" 1 "over the rate of customer 2"
	exits 0 xdpcls add ban149 192.0.2.9
	mentions "$said" '1 of the elements that packets added gave way'
	bans_are 149 2349
	mentions "$(xdpcls status)" generated
}

story_expired_elements_leave_a_set_that_gets_no_packets() {
	given_customers 1 20
	send 5 dport=24 1 2 3 4 >/dev/null
	same "$(pool_entries)" 8 "elements and entries of queues"
	sleep 0.15
	send 6 dport=53 {1..50} >/dev/null
	same "$(pool_entries)" 100 "elements and entries of queues"
}

story_sets_follow_their_customers_through_loads() {
	given_customers 1 150
	xdpcls add ban1 192.0.2.1
	xdpcls add ban150 192.0.2.2 192.0.2.3 --timeout 1h
	xdpcls del ban150 192.0.2.3
	send 2 dport=23 4 >/dev/null
	same "$(send 3 dport=53 1)" '' "over the rate"
	given_customers 2 200 2>said
	mentions "$(<said)" "'ban1' is gone"
	bans_are 150 2
	bans_are 2 4
	same "$(send 3 dport=53 1)" 1 "over the rate after a load"
	xdpcls rollback
	bans_are 1 1
	xdpcls load hosting.nft --confirm-within 60 --drop-additions
	bans_are 150 ''
	xdpcls rollback
	bans_are 150 2
	xdpcls load hosting.nft --shadow
	bans_are 150 2
	mentions "$(xdpcls list 2>&1)" '192.0.2.2 .*expires'
	xdpcls discard
	given_customers 150 151
	bans_are 150 2
	same "$(find /sys/fs/bpf -name 'pool-*')" '' "the pools of a small policy"
}

story_one_chain_is_replaced_by_a_patch() {
	given_customers 1 150
	xdpcls add ban150 192.0.2.2
	xdpcls update - <<-END
		flush chain inet hosting c150
		table inet hosting { chain c150 {
			ip saddr @ban150 drop
			udp dport 53 meter m150 { ip saddr timeout 1h limit rate over 1/hour burst 4 packets } drop
			udp dport 54 limit rate over 1/hour burst 2 packets drop
			udp dport 55 jump c149
		}; }
	END
	compgen -G '/run/xdpcls/default/*journal' >/dev/null || fail "it was compiled whole"
	xdpcls add ban149 192.0.2.3
	bans_are 150 2
	same "$(send 150 dport=53 1 1 1 1 1)" 1 "over the new rate"
	same "$(send 150 dport=54 3 4 5)" 5 "over the new limit"
	same "$(send 150 dport=55 3 4)$(send 150 sport=19 4)$(send 149 sport=19 5)" 35 "dropped after jumps"
	exits 2 xdpcls update - <<<'add rule inet hosting c149 jump c150'
	mentions "$said" loop
	xdpcls update - <<<'add chain inet hosting spare'
	same "$(send 150 dport=53 1 4)" 1 "over the rate after a full compile"
}

tell_stories "$@"

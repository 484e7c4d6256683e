#!/bin/bash
# synproxy with real clients and listeners, and forged segments from the client's namespace.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(flood_native vlan)
rule='tcp dport 80 synproxy mss 1460 wscale 7 timestamp sack-perm'
v4=192.0.2.100 v6=2001:db8::100
SYN=2 RST=4 ACK=16

client() {
	in_client "$tools/handshakes" "$@"
}

given_a_listener() {
	command -v nft >/dev/null || skip "needs nftables"
	nft -c 'table inet t { chain c { synproxy; }; }' || skip "needs the kernel's synproxy"
	echo 0 >/proc/sys/net/ipv6/conf/lo/disable_ipv6
	ip link set lo up
	give_addresses
	in_client ethtool -K out0 gro on
	"$tools/handshakes" serve 80 >/dev/null 2>&1
	# This resolves the neighbours too.
	connects "$v4" && connects "$v6"
}

# connects ADDRESS [COUNT [FROM_PORT]]: leaves the options of both ends in $agreed.
connects() {
	agreed=$(client connect "$1" "${port:-80}" "${2:-1}" "${@:3}" | sort -u)
	[[ $agreed == mss=* && $agreed != *$'\n'* ]] || fail "connecting to $1: $agreed"
}

reason() {
	counter reasons "reason=synproxy-$1" packets
}

# is_proxied ADDRESS...: a client gets through, and XDP made its handshake.
is_proxied() {
	local address proven
	for address; do
		proven=$(reason proven)
		connects "$address"
		same $(($(reason proven) - proven)) 1 "the clients of $address that were proven"
	done
}

# Counts what the forged sources get into the stack.
watch_for_forgeries() {
	nft -f - <<-EOF
		table inet watch {
			counter forged {}
			chain early {
				type filter hook prerouting priority -500
				ip saddr 198.51.100.7 counter name forged
				ip6 saddr 2001:db8:bad::7 counter name forged
			}
		}
	EOF
}

forgeries() {
	nft list counter inet watch forged | sed -n 's/.*packets \([0-9]*\).*/\1/p'
}

repeated_answers() {
	awk '/^TcpExt/ { if (column) print $column; for (i = 1; i <= NF; i++) if ($i == "TCPSynRetrans") column = i }' \
		/proc/net/netstat
}

lost_in_the_veth() {
	in_client cat /proc/net/dev | awk '$1 == "out0:" { print $13 }'
}

flood_has_begun() {
	(($(reason answered) > 100))
}

# The proxy is loaded, with the options of $rule.
# With FULL, the flood has a core to itself, and many more clients come from the other.
withstands_a_flood() {
	local clients=15 floods=() flood unanswered start=${EPOCHREALTIME/[.,]/}
	[[ -z ${VMTEST:-} ]] || clients=3
	[[ -z ${FULL:-} ]] || { clients=250 && taskset -pc 1 $$; }
	client forge 198.51.100.7 $v4 80 $SYN 100 stop >4.sent &
	floods+=($!)
	client forge 2001:db8:bad::7 $v6 80 $SYN 100 stop >6.sent &
	floods+=($!)
	[[ -z ${FULL:-} ]] || taskset -pc 0 $$
	wait_until flood_has_begun
	connects $v4 "$clients"
	same "$agreed" "mss=1448 wscale=7 timestamp sack / mss=1448 wscale timestamp sack" IPv4
	connects $v6 "$clients"
	same "$agreed" "mss=1428 wscale=7 timestamp sack / mss=1428 wscale timestamp sack" IPv6
	touch stop
	for flood in "${floods[@]}"; do
		wait "$flood"
	done
	[[ -z ${FULL:-} ]] ||
		echo "$((($(<4.sent) + $(<6.sent)) * 1000000 / (${EPOCHREALTIME/[.,]/} - start))) forged SYNs a second" >&2
	client forge 198.51.100.7 $v4 80 $ACK 20
	client forge 2001:db8:bad::7 $v6 80 $ACK 20
	unanswered=$(($(<4.sent) + $(<6.sent) + 2 * clients - $(reason answered)))
	((unanswered >= 0 && unanswered <= $(lost_in_the_veth))) || fail "$unanswered SYNs got no answer"
	same "$(reason proven)" $((2 * clients)) "the proven clients"
	same "$(reason refused)" 40 "the refused ACKs"
	same "$(forgeries)" 0 "the forged segments in the stack, which is ahead of tracking"
	same "$(repeated_answers)" 0 "the SYN-ACKs that the listener had to repeat"
} >/dev/null

flood_in_mode() {
	given_a_listener
	policy p.nft "$rule"
	exits 0 xdpcls load p.nft --dev in0 --mode "$1" "${@:3}"
	# Linux 6.1 does not tell whether a peer in another namespace has GRO.
	[[ $said != *warning* || $(uname -r) == 6.[12].* ]] || fail "$said"
	same "$(xdpcls status --json | "$tools/json_get" interfaces name=in0 path)" "$2" "the path"
	watch_for_forgeries
	withstands_a_flood
}

story_flood_native() {
	flood_in_mode native generated
}

story_flood_generic_static() {
	flood_in_mode generic static --engine auto,generate=0
}

story_capture_shows_the_syn_and_not_its_answer() {
	local engine
	given_a_listener
	policy p.nft 'udp dport 9 drop' "$rule"
	for engine in auto auto,generate=0; do
		xdpcls load p.nft --dev in0 --engine $engine
		start_reader samples capture --count 2 src 198.51.100.7 or dst 198.51.100.7
		client forge 198.51.100.7 $v4 80 $SYN 1 >/dev/null
		traffic 'src=198.51.100.7 dport=9' >/dev/null
		wait $reader
		same "$(cut -d ' ' -f 3-7 samples | sed 's/:[0-9]*$//' | xargs)" \
			"answer rule 2: tcp 198.51.100.7 drop rule 1: udp 198.51.100.7" "the samples with $engine"
	done
}

recipe() {
	cat <<-EOF
		table inet recipe {
			synproxy web { mss 1460; wscale 7; timestamp sack-perm; }
			chain raw {
				type filter hook prerouting priority raw
				tcp dport 80 tcp flags syn notrack
			}
			chain input {
				type filter hook input priority filter; policy drop
				iifname lo accept
				meta l4proto ipv6-icmp accept
				ct state established,related accept
				tcp dport 81 ct state new accept
				tcp dport 80 ct state invalid,untracked synproxy name web
				ct state invalid drop
			}
		}
	EOF
}

story_the_usual_recipe() {
	local proven
	given_a_listener
	"$tools/handshakes" serve 81 >/dev/null 2>&1
	recipe >p.nft
	exits 2 xdpcls load p.nft --dev in0
	mentions "$said" --conntrack
	xdpcls load p.nft --dev in0 --conntrack
	watch_for_forgeries
	withstands_a_flood
	proven=$(reason proven)
	port=81 connects $v4
	same "$(reason proven)" "$proven" "the proven clients, after one for another port"
}

# The manual's rule for a firewall that has its own proxy.
mend_the_proxy() {
	nft 'table inet mend { chain input { type filter hook input priority 10
		iif lo tcp flags == ack ct direction original ct status & 0x40 != 0 reset tcp option timestamp; }; }'
}

# The firewall has netfilter's half, and would drop a new connection that skipped it.
story_an_offloaded_firewall() {
	given_a_listener
	echo 0 >/proc/sys/net/netfilter/nf_conntrack_tcp_loose
	recipe | nft -f -
	mend_the_proxy
	watch_for_forgeries
	xdpcls offload --once --dev in0 >/dev/null
	[[ $(nft list ruleset) != *synproxy_input* ]] || fail "xdpcls added a proxy of its own"
	withstands_a_flood
}

story_an_offloaded_iptables() {
	given_a_listener
	command -v iptables >/dev/null || skip "needs iptables"
	echo 0 >/proc/sys/net/netfilter/nf_conntrack_tcp_loose
	for iptables in iptables ip6tables; do
		$iptables -t raw -A PREROUTING -p tcp --dport 80 --syn -j CT --notrack
		$iptables -A INPUT -p tcp --dport 80 -m state --state INVALID,UNTRACKED \
			-j SYNPROXY --sack-perm --timestamp --wscale 7 --mss 1460
		$iptables -A INPUT -m state --state INVALID -j DROP
	done
	mend_the_proxy
	watch_for_forgeries
	xdpcls offload --once --dev in0 >/dev/null
	withstands_a_flood
}

story_own_rules_before_an_offloaded_firewall() {
	given_a_listener
	nft 'table inet firewall { chain input { type filter hook input priority 0; policy drop
		ct state invalid drop; ct state established accept; iif lo accept
		meta l4proto ipv6-icmp accept; tcp dport 80 ct state new accept; }; }'
	policy p.nft "$rule"
	xdpcls offload p.nft --once --dev in0 >/dev/null
	# This copy is made with the instance's table in place.
	xdpcls offload --once --dev in0 >/dev/null
	watch_for_forgeries
	withstands_a_flood
	client forge 198.51.100.7 $v4 81 $SYN 5 >/dev/null
	same "$(forgeries)" 0 "the SYNs to a closed port that XDP let through"
}

story_options_are_those_of_the_rule() {
	given_a_listener
	given_policy 'tcp dport 80 synproxy mss 1200 wscale 7 sack-perm'
	connects $v4
	same "$agreed" "mss=1200 / mss=1460" "the options without timestamps"
	in_client bash -c 'echo 1 >/proc/sys/net/ipv4/tcp_ecn'
	policy rules.v4 '*filter' ':INPUT ACCEPT [0:0]' \
		'-A INPUT -p tcp --dport 80 -j SYNPROXY --timestamp --wscale 9 --mss 1400 --ecn' COMMIT
	xdpcls load rules.v4
	connects $v4
	same "$agreed" "mss=1388 wscale=9 timestamp ecn / mss=1448 wscale timestamp ecn" "the options"
	echo 0 >/proc/sys/net/ipv4/tcp_timestamps
	exits 0 xdpcls load rules.v4
	mentions "$said" 'sysctl -w net.ipv4.tcp_timestamps=1'
}

story_a_port_can_be_used_again() {
	given_a_listener
	given_policy "$rule"
	connects $v4 8 4000
	same "$(reason proven)" 8 "the proven clients"
}

story_the_firewall_keeps_its_say() {
	given_a_listener
	given_policy "$rule"
	nft -f - <<-EOF
		table inet firewall {
			chain input {
				type filter hook input priority filter; policy drop
				iif lo accept
				meta l4proto ipv6-icmp accept
				ct state vmap { established : accept, invalid : drop }
				tcp flags != syn ct state new drop
				ip saddr 192.0.2.1 tcp dport 80 ct state new accept
			}
		}
	EOF
	for loose in 0 1; do
		echo $loose >/proc/sys/net/netfilter/nf_conntrack_tcp_loose
		is_proxied $v4
	done
	same "$(PATIENCE=1 client connect $v6 80 1)" "no listener" "a client that the firewall drops"
}

story_behind_a_router() {
	given_a_listener
	touch /run/server
	unshare --net=/run/server true
	ip link add lan0 up type veth peer name eth0 netns /run/server
	ip address add 203.0.113.1/24 dev lan0
	echo 1 >/proc/sys/net/ipv4/ip_forward
	nsenter --net=/run/server bash -ec "ip link set eth0 up; ip address add 203.0.113.2/24 dev eth0
		ip route add default via 203.0.113.1; '$tools/handshakes' serve 80 >/dev/null 2>&1"
	in_client ip route add default via $v4
	given_policy 'tcp dport { 80, 8080 } synproxy mss 1460 wscale 7 timestamp sack-perm'
	is_proxied 203.0.113.2
	# As Docker publishes a port.
	nft -f - <<-EOF
		table ip nat {
			chain published { tcp dport 8080 dnat to 203.0.113.2:80; }
			chain prerouting { type nat hook prerouting priority -100; jump published; }
			chain output { type nat hook output priority -100; jump published; }
		}
	EOF
	port=8080 is_proxied $v4
}

story_in_a_vlan() {
	given_a_listener
	ip link add in0.5 link in0 up type vlan id 5 2>/dev/null || skip "no VLAN driver"
	in_client ip link add out0.5 link out0 up type vlan id 5
	ip address add 203.0.113.100/24 dev in0.5
	in_client ip address add 203.0.113.1/24 dev out0.5
	policy p.nft "$rule"
	exits 0 xdpcls load p.nft --dev in0 --mode native
	mentions "$said" "outside a client's VLAN" 'ethtool -K in0 rxvlan off'
	ethtool -K in0 rxvlan off
	in_client ethtool -K out0 txvlan off
	is_proxied 203.0.113.100
}

story_a_flushed_table_cuts_nobody_off() {
	given_a_listener
	given_policy "$rule"
	is_proxied $v4
	nft 'flush ruleset; table inet other { chain c { ct state new; }; }'
	connects $v4 && connects $v6
	same "$(reason answered)" 1 "the answers"
	(($(reason bypassed) > 0)) || fail "nothing counts as bypassed"
	exits 0 xdpcls status
	mentions "$said" 'is gone' synproxy
	xdpcls attach in0
	is_proxied $v4 $v6
}

is_open() {
	grep -qs open "$1"
}

story_connections_outlive_changes() {
	given_a_listener
	client hold $v4 80 go >older &
	wait_until is_open older
	given_policy "$rule"
	client hold $v6 80 go >proxied &
	wait_until is_open proxied
	given_policy 'udp dport 1 drop'
	xdpcls rollback
	is_proxied $v4
	given_policy 'udp dport 1 drop'
	given_policy 'udp dport 2 drop'
	connects $v4
	xdpcls update - <<<"add rule inet xdpcls rules $rule"
	is_proxied $v4
	touch go
	wait
	mentions "$(<older)" mss=
	mentions "$(<proxied)" mss=
	exits 0 xdpcls unload
	mentions "$said" 'connections that synproxy opened'
	same "$(nft list ruleset)" "" "the ruleset"
	connects $v4
}

story_monitor_sends_nothing() {
	given_a_listener
	policy p.nft 'tcp dport 80 synproxy mss 1000'
	xdpcls load p.nft --dev in0 --monitor
	watch_for_forgeries
	connects $v4
	mentions "$agreed" '^mss=1448 '
	client forge 198.51.100.7 $v4 80 $SYN 5 >/dev/null
	client forge 198.51.100.7 $v4 80 $RST 3 >/dev/null
	same "$(reason answered) $(reason proven) $(reason refused) $(forgeries)" "6 0 3 8" "the counts"
}

story_a_veth_that_cannot_answer() {
	given_a_listener
	in_client ethtool -K out0 gro off
	policy p.nft "$rule"
	exits 0 xdpcls load p.nft --dev in0
	mentions "$said" 'gets generic mode'
	is_proxied $v4
	xdpcls unload
	exits 0 xdpcls load p.nft --dev in0 --mode native
	mentions "$said" 'loses the answers' 'gro on'
}

story_offline_commands() {
	policy p.nft "$rule" 'policy drop'
	policy q.nft "${rule/1460/1400}" 'policy drop'
	mentions "$(xdpcls explain p.nft 'tcp 192.0.2.1:9 > 192.0.2.2:80 tcp flags syn')" 'verdict: answer'
	mentions "$(xdpcls explain p.nft 'tcp 192.0.2.1:9 > 192.0.2.2:80 tcp flags ack')" 'verdict: drop, by rule 1'
	exits 0 xdpcls diff p.nft p.nft
	exits 1 xdpcls diff p.nft q.nft
	SSH_CONNECTION='192.0.2.1 4000 192.0.2.100 80' exits 0 xdpcls load p.nft --dev in0
	[[ $said != *SSH* ]] || fail "$said"
	recipe >r.nft
	mentions "$(xdpcls explain r.nft --conntrack 'tcp 192.0.2.1:9 > 192.0.2.2:80 tcp flags syn')" 'verdict: answer'
	mentions "$(xdpcls explain r.nft --conntrack 'tcp 192.0.2.1:9 > 192.0.2.2:80 tcp flags ack')" 'verdict: drop, by rule 6'
	[[ $(xdpcls check r.nft --conntrack) != *synproxy*never* ]] || fail "check finds the proxy dead"
	recipe | grep -v notrack >s.nft
	exits 1 xdpcls diff --conntrack r.nft s.nft
	policy n.nft 'tcp dport 80 notrack'
	exits 2 xdpcls load n.nft --conntrack
	mentions "$said" notrack
}

tell_stories "$@"

#!/bin/bash
# The example policies and the demo do what they say.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

story_every_example_loads_without_a_warning() {
	local example
	link_pair eth0 far0
	link_pair lan0 far1
	# The answers of synproxy need this of a veth.
	in_client ethtool -K far0 gro on
	for example in "$top"/examples/*.nft; do
		exits 0 xdpcls load "$example" --dev eth0 --dev "$(grep -om1 lan0 "$example" || echo eth0)"
		[[ $said != *warning* ]] || fail "$said"
		xdpcls unload
	done
}

# The first byte of an NTP message ends with its mode.
ntp_time='udp sport=123 payload=24 length=90'
ntp_signed_time='udp sport=123 payload=24 length=270 udplength=236'
ntp_control='udp sport=123 payload=16 length=482 udplength=448'
ntp_monlist='udp sport=123 payload=97 length=482 udplength=448'

# The host still gets its address, the time, large DNS answers and path MTU messages.
host_keeps_working() {
	passes 'udp src='{192.0.2.53,2001:db8:53::53}{' sport=53 dport=40000'{,' fragment=0'},' fragment=185'} \
		{"$ntp_time","$ntp_signed_time"}' dport='{123,40000}{,' ip6'} \
		'udp sport=67 dport=68' 'udp src=fe80::1 sport=547 dport=546' 'icmp type=3 code=4' \
		'ip6 icmpv6 type='{2,134,135,136}' ttl=255' 'tcp sport=443 dport=40000 flags=0x12' arp
}

reflection_is_dropped() {
	is_dropped {"$ntp_control","$ntp_monlist",'udp sport='{19,1900,11211}}' dport='{123,443,40000} \
		"$ntp_monlist ip6 dport="{123,443,40000} 'udp fragment=185'{,' ip6'}
}

story_web_server() {
	xdpcls load "$top/examples/web-server.nft" --dev in0
	passes 'tcp dport='{22,443,80}{,' ip6'}
	is_dropped 'tcp dport='{'22 src='{192.0.2.16,2001:db8:0:1::1},3306,40000} \
		'udp sport=53 '{dport=40000,'src=192.0.2.53 dport=53'} "$ntp_time dport=161"
	host_keeps_working
	reflection_is_dropped
}

story_under_attack() {
	xdpcls load "$top/examples/under-attack.nft" --dev in0
	is_dropped src=203.0.113.99 'udp sport=1900' 'tcp flags=3'
	passes src=203.0.113.100 'udp sport=53' tcp
	host_keeps_working
}

story_nftables_accepts_the_whole_rulesets() {
	local example
	command -v nft >/dev/null || skip "needs nftables"
	link_pair eth0 far0
	for example in "$top"/examples/*.nft; do
		! grep -q '^table' "$example" || nft -c -f "$example"
	done
}

# arrive_between LEAST MOST COUNT FRAME: a bucket refills while the frames are sent.
arrive_between() {
	local arrived
	read -r _ arrived < <(traffic -c "$3" "$4")
	((arrived >= $1 && arrived <= $2)) || fail "$arrived of $3 frames '$4' arrived, not $1 to $2"
}

story_edge_filter() {
	local from=far0 to=eth0 bgp='tcp dst=198.51.100.2 dport=179'
	link_pair eth0 far0
	xdpcls load "$top/examples/edge-filter.nft" --dev eth0
	passes arp 'tcp dport='{443,'443 ip6',161} src=172.32.0.0 "$bgp src=198.51.100.1 ttl=255" \
		'ip6 icmpv6 type=135 ttl=255'
	is_dropped src={10.1.2.3,'172.31.255.255 tags=1',203.0.113.9,fd00::1,2001:db8:1::5} options=1 \
		"$bgp "{ttl=255,'src=198.51.100.1 ttl=254'} 'ip6 icmpv6 type=135 ttl=254' \
		'tcp dport='{23,'445 ip6'} 'udp dport=161'
	passes 'icmp type=3 code=4 src=10.1.2.3'
	is_dropped 'icmp type=3 '{'code=3 src=10.1.2.3','code=4 src=203.0.113.9'}
	host_keeps_working
}

story_ddos() {
	xdpcls load "$top/examples/ddos.nft" --dev in0
	passes tcp 'tcp ip6' 'udp dport=53' 'udp sport=1900 src=192.0.2.241' 'icmp type=8'
	is_dropped 'tcp flags='{0,3}
	host_keeps_working
	reflection_is_dropped
	arrive_between 40 200 400 'tcp src=198.51.100.7'
	arrive_between 40 200 400 'tcp src=2001:db8::7'
	passes 'tcp src=198.51.100.8' 'tcp src=198.51.100.7 flags=0x10'
	arrive_between 400 400 400 'tcp src=192.0.2.241'
	arrive_between 49 900 1000 'icmp type=8'
}

story_host_firewall() {
	link_pair lan0 far0
	xdpcls load "$top/examples/host-firewall.nft" --dev in0 --dev lan0
	passes arp 'tcp dport='{22,'22 ip6',80,'443 ip6'} 'udp dport=443' 'icmp type=8' \
		'ip6 icmpv6 type=135 ttl=255' 'tcp dport=40000 flags=0x12' \
		'udp src=192.0.2.53 sport=53 dport=40000'
	is_dropped 'tcp dport=22 src='{192.0.2.16,2001:db8:0:1::1} 'tcp dport='{5432,40000} \
		'udp dport=80' 'icmp type=5' 'ip6 icmpv6 type=135' 'udp sport=53 dport=40000'
	host_keeps_working
	reflection_is_dropped
	from=far0 to=lan0 passes 'tcp dport=5432'
	from=far0 to=lan0 is_dropped 'tcp dport=3306'
}

# count_marked DSCP COUNT FRAME...: nftables, which runs after XDP, counts those with the mark.
count_marked() {
	nft -f - <<-END
		flush ruleset
		table netdev judge {
			counter marked { }
			chain marks {
				type filter hook ingress device in0 priority 0
				ip dscp $1 counter name marked
				ip6 dscp $1 counter name marked
			}
		}
	END
	traffic -c "${@:2}" >/dev/null
	nft list counters | awk '$1 == "packets" { print $2 }'
}

# leaves_marked DSCP FRAME...
leaves_marked() {
	same "$(count_marked "$1" 1 "${@:2}")" $(($# - 1)) "frames marked $1 among ${*:2}"
}

story_diffserv() {
	local call='udp dport=20000 src=192.0.2.70'
	command -v nft >/dev/null || skip "needs nftables"
	xdpcls load "$top/examples/diffserv.nft" --dev in0
	host_keeps_working
	leaves_marked cs0 'dscp=46'{,' ip6'} "$call length=400" 'udp dport=20000'
	leaves_marked ef "$call" 'udp dport=20000 src=2001:db8:0:64::9'
	leaves_marked af41 'udp dport=3478'{,' ip6'}
	leaves_marked cs1 'tcp dport=873 dscp=46'{,' ip6'}
	(($(count_marked af43 10000 'udp dport=3478 length=1400') > 0)) || fail "no excess is marked"
	arrive_between 900 9000 10000 "$call length=300"
}

story_no_route_cuts_off_a_host_of_the_fleet() {
	xdpcls load "$top/examples/fleet/policy.nft" --dev in0
	host_keeps_working
	xdpcls update - <<<'add rule inet xdpcls flowspec drop'
	passes 'tcp src=203.0.113.'{1,2}' '{s,d}port=179 'tcp dport=22 src='{198.51.100.1,2001:db8:ad::1} \
		'ip6 icmpv6 type=135' arp
	is_dropped 'tcp dport='{22,179}
}

story_the_demo() {
	type nft &>/dev/null || skip "needs nft"
	"$top/scripts/demo" &>shown || fail "$(<shown)"
	same "$(grep -oP '(\d+(?= reached)|: \K(answered|silence|refused))' shown | sort | xargs)" \
		'0 100000 answered answered answered answered answered silence' "the outcomes in $(<shown)"
	mentions "$(tail -n 8 shown)" 'port 25: answered' 'xdpcls unload'
}

story_the_demo_of_an_attack() {
	type tcpreplay &>/dev/null || skip "needs tcpreplay"
	mentions "$("$top/scripts/demo-attack" 2>&1)" 'udp sport 123 .*drop' 'would drop by rule 2' \
		'shadow: drop rule' 'xdpcls unload'
}

tell_stories "$@"

# shellcheck shell=bash disable=SC2154 # run.sh sets $xdpcls and $bench
# The same rules in each filter, on one veth pair. Every packet matches a rule and is dropped.
#
#	flood -> out0 <- veth -> in0, with the filter -> a stack that has no address

ingress() {
	echo 'table netdev bench {'
	echo "$1"
	echo 'chain ingress { type filter hook ingress device "in0" priority 0;'
	cat
	printf '}\n}\n'
}

ipset_filter() {
	{ echo "create bench $1 maxelem 1000000" && sed 's/^/add bench /'; } | ipset restore &&
		iptables -t raw -A PREROUTING -m set --match-set bench "$2" -j DROP
}

rules_in_xdpcls() { as_rules | "$xdpcls" load - --dev in0; }
rules_in_nftables() { as_rules | ingress "" | nft -f -; }
rules_in_an_nftables_set() {
	ingress "set bench { type ipv4_addr . ipv4_addr . inet_service; flags interval;
		elements = { $(awk '{ print $1, ".", $2, ".", $3 "," }') } }" \
		<<<'ip saddr . ip daddr . udp dport @bench counter drop' | nft -f -
}
rules_in_iptables() {
	awk 'BEGIN { print "*raw" } END { print "COMMIT" }
		{ print "-A PREROUTING -s", $1, "-d", $2, "-p udp --dport", $3, "-j DROP" }' | iptables-restore
}
rules_in_ipset() { awk '{ print $1 ",udp:" $3 "," $2 }' | sed 's|/32||' | ipset_filter hash:ip,port,net src,dst,dst; }

hosts() { sed 's|/32.*||'; }
hosts_in_xdpcls() { echo "ip saddr { $(hosts | sed 's/$/,/') } drop" | "$xdpcls" load - --dev in0; }
hosts_in_an_nftables_set() {
	ingress "set bench { type ipv4_addr; elements = { $(hosts | sed 's/$/,/') } }" \
		<<<'ip saddr @bench counter drop' | nft -f -
}
hosts_in_ipset() { hosts | ipset_filter hash:ip src; }
hosts_in_xdp-filter() {
	xdp-filter load in0 --features ipv4 &&
		hosts | xargs -n 1 xdp-filter ip --mode src
}

# What the way to each hook costs, with a filter that drops everything.
nothing_in_xdpcls() { echo drop | "$xdpcls" load - --dev in0; }
nothing_in_nftables() { echo drop | ingress "" | nft -f -; }

# Packets that IP received and had no use for.
leaked() {
	awk '/^Ip: [0-9]/ { print $6 }' /proc/net/snmp
}

# time_rival FILTER ENTRIES: prints a table row.
time_rival() {
	local filter=$1 cores best
	# Sources are hosts, which is what ipset's most common types and xdp-filter can say.
	draw_rules 30000 | grep '^[^ ]*/32' | sed -n "1,$2p" >rows
	draw_packets <rows >packets
	ip link add in0 address 02:00:00:00:00:01 numtxqueues 2 numrxqueues 2 up type veth \
		peer name out0 numtxqueues 2 numrxqueues 2
	ip link set out0 up
	printf '%-28s %7d' "${filter//_/ }" "$2"
	if ! "$filter" <rows >/dev/null 2>log; then
		echo "  not measured: $(head -n 1 log)"
		return
	fi
	for cores in 1 2; do
		best=$(for _ in 1 2 3; do "$bench/flood" out0 packets "$cores" 0.4; done | sort -n | tail -n 1)
		awk -v rate="$best" 'BEGIN { printf " %10.3f", rate / 1e6 }'
	done
	echo
	(($(leaked) == 0)) || { echo "$filter let $(leaked) packets through" >&2 && return 1; }
}

part_rivals() {
	local filter failed=0
	printf '%-28s %7s %10s %10s\n' "Mpps over veth" entries "one core" "two cores"
	for filter in nothing_in_{xdpcls,nftables}:1000 \
		rules_in_{xdpcls,nftables,an_nftables_set,iptables,ipset}:{1000,10000} \
		hosts_in_{xdpcls,an_nftables_set,ipset,xdp-filter}:1000; do
		apart time_rival "${filter%:*}" "${filter#*:}" || failed=1
	done
	return $failed
}

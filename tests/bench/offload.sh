# shellcheck shell=bash disable=SC2154 # run.sh sets $xdpcls, $bench and $top
# What a packet costs in a stateful firewall, alone and with xdpcls offload in front of it.
#
#	inject -> floor    drops everything in XDP
#	       -> alone    the firewall
#	       -> empty    an XDP program that does nothing, then the firewall
#	       -> ahead    xdpcls, then the firewall

# forged COUNT DESCRIPTION: frames from random sources. A port that is %d is drawn too.
forged() {
	awk -v count="$1" -v frame="$2" '
		function byte() { return "." int(rand() * 254) + 1 }
		function port() { return int(rand() * 30000) + 1024 }
		BEGIN {
			srand(4)
			while (count--)
				printf "src=%s " frame "\n", int(rand() * 100) + 11 byte() byte() byte(), port(), port()
		}'
}

# Prints how many UDP datagrams reached a socket, whether or not it had room.
delivered() {
	awk '/^Udp: [0-9]/ { print $2 + $6 }' /proc/net/snmp
}

measure_offload() {
	local tap follower asks=()
	case $1 in
	syn) forged 32768 'tcp checksum=1 flags=2 sport=%d dport=%d' ;;
	ack) forged 32768 'tcp checksum=1 flags=16 sport=%d dport=%d' ;;
	udp) forged 32768 'udp sport=%d dport=%d' ;;
	reflection) forged 32768 'udp sport=53 dport=%d' ;;
	open-port) forged 256 'udp sport=%d dport=443' && asks=(--answers) ;;
	answers | many-answers)
		forged "$([[ $1 == answers ]] && echo 64 || echo 16384)" 'udp sport=53 dport=40000'
		asks=(--answers)
		;;
	*) echo "$1 is no case" >&2 && return 1 ;;
	esac >packets
	for tap in floor alone empty ahead; do
		ip tuntap add "$tap" mode tap
		ip link set "$tap" address 02:00:00:00:00:01 arp off up
	done
	echo 0 | tee /proc/sys/net/ipv4/conf/*/rp_filter >/dev/null
	ip address add 192.0.2.100/24 dev alone
	ip route add default dev alone
	ip link set floor xdpdrv object "$bench/empty.bpf.o" program drop_all
	ip link set empty xdpdrv object "$bench/empty.bpf.o" program pass_all
	nft -f "$top/examples/offload/nftables.conf"
	"$xdpcls" offload --dev ahead &>log &
	follower=$!
	until "$xdpcls" status --json 2>/dev/null | grep -q '"generated"'; do
		kill -0 "$follower" || { cat log >&2 && return 1; }
		sleep 0.1
	done
	"$bench/inject" "${asks[@]}" packets floor alone empty ahead | awk -F = '{ ns[$1] = $2 } END {
		printf "firewall_ns=%.0f offload_ns=%.0f ", ns["alone"] - ns["floor"], ns["ahead"] - ns["floor"]
		printf "more_ns=%.0f hook_ns=%.0f\n", ns["ahead"] - ns["alone"], ns["empty"] - ns["alone"] }'
	kill "$follower"
	wait "$follower"
	((($(delivered) > 0) == ${#asks[@]})) || { echo "$1: $(delivered) delivered" >&2 && false; }
}

part_offload() {
	local name floods=() others=()
	(($#)) || set -- syn ack udp reflection open-port answers many-answers
	for name; do
		case $name in
		open-port | *answers) others+=("$name") ;;
		*) floods+=("$name") ;;
		esac
	done
	((${#floods[@]} == 0)) || printf '%s\n' "${floods[@]}" |
		tabulate offload firewall_ns offload_ns 'share<offload_ns/firewall_ns' || return
	((${#others[@]} == 0)) || printf '%s\n' "${others[@]}" |
		tabulate offload firewall_ns offload_ns more_ns hook_ns
}

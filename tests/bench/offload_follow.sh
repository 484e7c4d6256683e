#!/bin/bash
# usage: [RULES=N] [ROUNDS=N] tests/bench/offload_follow.sh [TOOL]...
# How long a change to a firewall of a thousand rules takes to come into force in XDP.
#
# Each round lets a flow in, and then shuts it out. A probe sends a datagram every millisecond, and
# the host's count of IP packets says whether XDP passed it. The clock starts when the tool has
# made its change and returned; "tool" is how long that took.
export XDPCLS=${XDPCLS:-build/xdpcls}
# shellcheck source=../e2e/offload/follower.sh
source "$(dirname "$0")/../e2e/offload/follower.sh"

readonly rules=${RULES:-1000} rounds=${ROUNDS:-10}

# Prints "SOURCE PROTOCOL PORT VERDICT" for each rule.
draw_rules() {
	local n protocols=(tcp udp) verdicts=(accept accept drop)
	RANDOM=${SEED:-1}
	for ((n = 0; n < rules; n++)); do
		echo "10.$((RANDOM % 256)).$((RANDOM % 256)).0/24 ${protocols[RANDOM % 2]}" \
			"$((1024 + RANDOM % 8000)) ${verdicts[RANDOM % 3]}"
	done
}

# probe PASSES: prints the time at which that many of one datagram first get in.
probe() {
	local before after deadline=$((SECONDS + 20))
	while ((SECONDS < deadline)); do
		{ read -r _ && read -r _ _ _ before _; } </proc/1/net/snmp
		echo >/dev/udp/192.0.2.100/9999
		read -rt 0.001 <>pause || true
		{ read -r _ && read -r _ _ _ after _; } </proc/1/net/snmp
		((after - before != $1)) || { echo "${EPOCHREALTIME/[.,]/}" && return; }
	done
	return 1
}

# change PASSES COMMAND...: prints the milliseconds that the command took, and those after it.
change() {
	local start end prober
	in_client bash -c "$(declare -f probe); probe $1" >flipped &
	prober=$!
	sleep 0.3
	[[ ! -s flipped ]] || fail "the verdict was already that of: ${*:2}"
	start=${EPOCHREALTIME/[.,]/}
	"${@:2}" >/dev/null
	end=${EPOCHREALTIME/[.,]/}
	wait $prober || fail "not in force after: ${*:2}"
	echo $(((end - start) / 1000)) $((($(<flipped) - end) / 1000))
	sleep 0.3
}

cpu_ms() {
	awk -v hertz="$(getconf CLK_TCK)" '{ print ($14 + $15 + $16 + $17) * 1000 / hertz }' "/proc/$follower/stat"
}

# ranked COLUMN RANK
ranked() {
	cut -d ' ' -f "$1" took | sort -n | sed -n "$2p"
}

# measure TOOL: alternates the functions let_in and shut_out, and the flow starts shut out.
measure() {
	local round busy
	mkfifo pause
	in_client ip address add 192.0.2.1/24 dev out0
	follow --reject-as-drop
	for ((round = 0; round < rounds; round++)); do
		change 1 let_in
		change 0 shut_out
	done >took
	busy=$(cpu_ms)
	sleep 5
	printf '%-16s %5d rules: tool %4d ms, then in force in %4d ms, at worst %4d; idle, %2d ms of CPU a second\n' \
		"$1" "$(offload firewall rules)" "$(ranked 1 "$rounds")" "$(ranked 2 "$rounds")" "$(ranked 2 '$')" \
		$((($(cpu_ms) - busy) / 5))
}

# given_nftables RULE...
given_nftables() {
	given_firewall 'policy drop' 'ct state established,related accept' \
		"$(draw_rules | awk '{ print "ip saddr", $1, $2, "dport", $3, $4 }')" "$@"
}

# given_iptables COMMAND RULE...
given_iptables() {
	needs "$1"
	host_has_an_address
	policy firewall '*filter' ':INPUT DROP [0:0]' '-A INPUT -m conntrack --ctstate ESTABLISHED,RELATED -j ACCEPT' \
		"$(draw_rules | awk '{ print "-A INPUT -s", $1, "-p", $2, "--dport", $3, "-j", toupper($4) }')" \
		"${@:2}" COMMIT
	"$1-restore" firewall
}

story_nft() {
	given_nftables
	nft 'add chain inet filter more; add rule inet filter input jump more'
	let_in() { nft add rule inet filter more udp dport 9999 accept; }
	shut_out() { nft flush chain inet filter more; }
	measure nft
}

measure_iptables() {
	local iptables=$1
	given_iptables "$iptables"
	let_in() { "$iptables" -A INPUT -p udp --dport 9999 -j ACCEPT; }
	shut_out() { "$iptables" -D INPUT -p udp --dport 9999 -j ACCEPT; }
	measure "$iptables"
}

story_iptables_nft() {
	measure_iptables iptables-nft
}

story_iptables_legacy() {
	measure_iptables iptables-legacy
}

story_ipset() {
	needs ipset
	ipset create friends hash:ip
	given_iptables iptables-nft '-A INPUT -m set --match-set friends src -j ACCEPT'
	let_in() { ipset add friends 192.0.2.1; }
	shut_out() { ipset del friends 192.0.2.1; }
	measure ipset
}

story_firewalld() {
	needs firewalld dbus-daemon
	host_has_an_address
	mkdir -p firewalld/zones
	policy firewalld/zones/public.xml '<zone>' "$(draw_rules | awk '{ printf \
		"<rule family=\"ipv4\"><source address=\"%s\"/><port protocol=\"%s\" port=\"%s\"/><%s/></rule>\n", $1, $2, $3, $4 }')" \
		'</zone>'
	start_firewalld
	let_in() { firewall-cmd --add-port 9999/udp; }
	shut_out() { firewall-cmd --remove-port 9999/udp; }
	measure firewalld
}

story_fail2ban() {
	needs fail2ban-server
	given_nftables 'udp dport 9999 accept'
	start_fail2ban_on_nftables
	let_in() { fail2ban-client -c "$PWD" set door unbanip 192.0.2.1; }
	shut_out() { fail2ban-client -c "$PWD" set door banip 192.0.2.1; }
	shut_out >/dev/null
	measure fail2ban
}

tell_stories "$@" | grep -v '^ok '

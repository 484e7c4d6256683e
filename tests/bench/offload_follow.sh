#!/bin/bash
# usage: [RULES=N] [ROUNDS=N] tests/bench/offload_follow.sh [TOOL]...
# How long a change to a firewall of a thousand rules takes to come into force in XDP.
#
# Each round lets a flow in, and then shuts it out. A probe sends a datagram every millisecond, and
# the host's counts of IP packets say whether XDP and the firewall passed it. "Shut out" counts from
# the firewall's first drop. An opened firewall cannot be seen behind XDP, so "let in" counts from
# the tool's return.
# shellcheck disable=SC2317 # "measure" calls each story's let_in and shut_out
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

# probe PASSES: prints the time at which XDP first passes that many of one datagram, and then the
# last time before it at which the firewall delivered one.
probe() {
	local before after delivered_at=${EPOCHREALTIME/[.,]/} deadline=$((SECONDS + 20))
	local received=3 delivered=9
	while ((SECONDS < deadline)); do
		{ read -r _ && read -ra before; } </proc/1/net/snmp
		echo >/dev/udp/192.0.2.100/9999
		read -rt 0.001 <>pause || true
		{ read -r _ && read -ra after; } </proc/1/net/snmp
		((after[delivered] == before[delivered])) || delivered_at=${EPOCHREALTIME/[.,]/}
		((after[received] - before[received] != $1)) ||
			{ echo "${EPOCHREALTIME/[.,]/} $delivered_at" && return; }
	done
	return 1
}

# change PASSES COMMAND...: prints the milliseconds until XDP follows, since the command returned
# and since the firewall last delivered.
change() {
	local returned_at followed_at delivered_at prober
	in_client bash -c "$(declare -f probe); probe $1" >flipped &
	prober=$!
	sleep 0.15
	[[ ! -s flipped ]] || fail "the verdict was already that of: ${*:2}"
	"${@:2}" >/dev/null
	returned_at=${EPOCHREALTIME/[.,]/}
	wait $prober || fail "not in force after: ${*:2}"
	read -r followed_at delivered_at <flipped
	echo $(((followed_at - returned_at) / 1000)) $(((followed_at - delivered_at) / 1000))
	# An uneven pause keeps the changes out of step with the follower's polls.
	sleep "0.$((100 + RANDOM % 100))"
}

cpu_ms() {
	awk -v hertz="$(getconf CLK_TCK)" '{ print ($14 + $15 + $16 + $17) * 1000 / hertz }' "/proc/$follower/stat"
}

# spread FILE COLUMN
spread() {
	cut -d ' ' -f "$2" "$1" | sort -n |
		awk '{ ms[NR] = $1 } END { printf "%3d ms, at worst %3d", ms[int(NR / 2) + 1], ms[NR] }'
}

start_following() {
	mkfifo pause
	in_client ip address add 192.0.2.1/24 dev out0
	follow --reject-as-drop
}

# measure TOOL: alternates the functions let_in and shut_out, and the flow starts shut out.
measure() {
	local round busy
	start_following
	for ((round = 0; round < rounds; round++)); do
		change 1 let_in >>opened
		change 0 shut_out >>shut
	done
	busy=$(cpu_ms)
	sleep 2
	printf '%-16s %5d rules: let in after %s; shut out after %s; idle, %2d ms of CPU a second\n' \
		"$1" "$(offload firewall rules)" "$(spread opened 1)" "$(spread shut 2)" \
		$((($(cpu_ms) - busy) / 2))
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

# The copy is stale from the moment of the kill, until its lease ends.
story_killed() {
	local stale
	given_nftables
	start_following
	let_in() { kill -KILL "$follower" && nft add rule inet filter input udp dport 9999 accept; }
	disown "$follower"
	stale=$(change 1 let_in)
	echo "killed follower: let in after ${stale% *} ms"
}

tell_stories "$@" | grep -v '^ok '

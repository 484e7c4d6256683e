#!/bin/bash
# "xdpcls offload" joins the user's rules and a copy of the firewall, and follows the firewall.
# shellcheck source=follower.sh
source "$(dirname "$0")/follower.sh"
guest_stories=(a_shadow both_programs no_descriptor)

story_the_users_rules_run_first_and_bypass_nothing() {
	given_firewall 'tcp dport { 22, 23 } drop'
	nft -f - <<-'END'
		table inet filter { set bad { type ipv4_addr; elements = { 10.0.0.1 }; }; }
		add rule inet filter input ip saddr @bad drop
		table netdev early { chain input { type filter hook ingress device in0 priority -500; udp dport 7 drop; }; }
	END
	policy own.nft 'table inet filter { set bad { type ipv4_addr; }' \
		'chain input { type filter hook input priority 500;' \
		'udp dport 7 counter' 'tcp dport 22 accept' 'ip saddr @bad drop' '}; }'
	mentions "$(xdpcls offload own.nft --dev in0 --once)" '3 rules of your own' 'lease +none'
	is_dropped 'tcp dport=22' 'udp dport=7' src=10.0.0.1
	passes 'tcp dport=80' src=10.0.0.2
	same "$(counter rules rule=1 packets) $(counter rules rule=2 packets)" '1 1' "the user's counts"
	xdpcls add bad 10.0.0.2
	is_dropped src=10.0.0.{1,2} 'tcp dport=22'
	link_pair in1 out1
	exits 2 xdpcls attach in1
	mentions "$said" 'xdpcls offload --once --dev in1'
	xdpcls offload --once --dev in1 >/dev/null
	from=out1 to=in1 is_dropped src=10.0.0.2 'tcp dport=22'
}

story_both_programs_check_the_lease() {
	local engine
	given_firewall 'tcp dport 22 drop'
	policy own.nft 'udp dport 7 drop'
	for engine in auto:generated auto,generate=0:static; do
		follow own.nft --engine "${engine%:*}"
		same "$(xdpcls status --json | "$tools/json_get" interfaces 0 path)" "${engine#*:}" "the path"
		is_dropped 'tcp dport=22' 'udp dport=7'
		kill -TERM $follower
		wait $follower
		passes 'tcp dport=22'
		is_dropped 'udp dport=7'
		same "$(offload in_force) $(offload following) $(offload lease_ms)" 'false false 0' "the status"
	done
}

story_a_shadow_is_compared_with_the_users_own_rules() {
	local engine
	differing() { same "$(counter shadow differing packets)" "$1" "the differences $2"; }
	policy own.nft 'udp dport 7 drop'
	policy next.nft 'udp dport 8 drop' 'tcp dport 23 drop'
	for engine in auto auto,generate=0; do
		given_firewall 'tcp dport { 22, 23 } drop'
		follow own.nft --engine $engine
		same "$(xdpcls load next.nft --shadow --engine $engine 2>&1)" '' "the warnings"
		is_dropped 'tcp dport=22' 'tcp dport=23'
		differing 0 "for the firewall's drops"
		is_dropped 'udp dport=7'
		passes 'udp dport=8'
		differing 2 "for the user's rules"
		# The copy's new counters come after a new one of the user's.
		xdpcls update - <<<'add rule inet xdpcls rules udp dport 9 drop'
		reloads_after nft 'add rule inet filter input udp dport 10 accept; add chain inet filter input { policy drop; }'
		is_dropped 'tcp dport=22' 'udp dport=9' 'udp dport=11'
		differing 3 "after changes to both"
		reloads_after xdpcls promote
		is_dropped 'tcp dport=22' 'udp dport=8'
		same "$(offload own_rules) $(counter shadow)" '2 null' "the own rules and the shadow"
		kill -TERM $follower
		wait $follower
		xdpcls offload --once >/dev/null
		mentions "$(xdpcls load own.nft --shadow 2>&1)" 'would remove the copy'
		is_dropped 'tcp dport=22'
		differing 1 "from a copy that no follower brings back"
		xdpcls unload
		nft flush ruleset
		ip address flush dev in0
	done
}

has_no_connection() {
	! grep -q udp /proc/net/nf_conntrack
}

story_the_copy_remembers_an_established_flow_briefly() {
	local engine answer='udp sport=53 dport=4000'
	given_firewall 'ct state established accept' 'udp sport 53 drop'
	in_client ip address add 192.0.2.1/24 dev out0
	in_client "$tools/echo" serve 53
	policy none.nft 'udp dport 7 drop'
	for engine in auto auto,generate=0; do
		xdpcls offload none.nft --once --dev in0 --engine $engine >/dev/null
		is_dropped "$answer"
		echo 1 | tee /proc/sys/net/netfilter/nf_conntrack_udp_timeout{,_stream} >/dev/null
		same "$("$tools/echo" udp 192.0.2.1 53 4000)" answered "the question"
		same "$(traffic -c 50 "$answer"{,' src=192.0.2.2',' dport=4001'} | xargs)" \
			'50 50 50 0 50 0' "the flow and its neighbours"
		wait_until has_no_connection
		is_dropped "$answer"
	done
}

story_changes_are_followed_and_the_users_state_stays() {
	given_firewall 'tcp dport 22 drop'
	policy own.nft 'set bans { type ipv4_addr; flags timeout; }' 'set nets { type ipv4_addr; flags interval; }' \
		'ip saddr @bans drop' 'ip saddr @nets drop' 'udp dport 7 limit rate over 1/day burst 2 packets drop'
	follow own.nft
	xdpcls add bans 10.0.0.1 --timeout 1h
	xdpcls add nets 10.1.0.0/16
	xdpcls update - <<<'add rule inet xdpcls rules udp dport 8 drop'
	same "$(traffic -c 3 'udp dport=7')" '3 2' "what the limit lets in"
	is_dropped 'tcp dport=22'
	same "$(offload reloads)" 0 "the reloads for the user's own changes"

	reloads_after nft 'insert rule inet filter input ip saddr 10.2.0.1 accept; add rule inet filter input udp dport 5 reject'
	passes 'tcp dport=22 src=10.2.0.1'
	is_dropped 'tcp dport=22' src=10.{0,1}.0.1 'udp dport='{7,8}
	same "$(counter rules rule=3 packets)" 2 "the limit's drops"
	same "$(counter rules 'text=tcp dport 22 drop' packets)" 2 "the copy's drops"
	xdpcls rollback
	passes 'udp dport=8'
	comes_to_drop 'tcp dport=22'

	nft 'add table inet other; add chain inet other out { type filter hook output priority 0; }'
	nft 'add rule inet other out tcp dport 25 drop'
	wait_until offload_is firewall rules 4
	same "$(offload reloads)" 2 "the reloads, of which the output chain needs none"
	exits 3 xdpcls offload --dev in0
	mentions "$said" 'stop it first'
	xdpcls unload
	wait $follower
	has_logged 'was unloaded'
	[[ ! -e /run/xdpcls ]] || fail "left behind: $(find /run/xdpcls)"
}

has_no_open_program() {
	[[ -z $(find "/proc/$follower/fd" -lname anon_inode:bpf-prog 2>/dev/null) ]]
}

story_reloads_leak_no_descriptor() {
	local port
	given_firewall 'tcp dport 22 drop'
	follow
	for port in 23 24; do
		reloads_after nft add rule inet filter input tcp dport $port drop
	done
	wait_until has_no_open_program
}

# The traffic tool's frames are for 02:00:00:00:00:02.
story_a_bridges_guests_are_not_filtered() {
	needs nft tc
	ip link add br0 address 02:00:00:00:00:02 up type bridge
	ip link set in0 master br0
	ip address add 192.0.2.100/24 dev br0
	nft 'add table inet t; add chain inet t c { type filter hook prerouting priority 0; policy drop; }'
	follow
	is_dropped udp
	passes 'udp dst=192.0.2.50'
	reloads_after ip link set br0 address 02:00:00:00:00:03
	passes udp
	reloads_after nft 'add table netdev t; add chain netdev t c { type filter hook ingress device br0 priority 0; policy drop; }'
	passes udp
	reloads_after nft 'delete chain netdev t c; add chain netdev t d { type filter hook ingress device in0 priority 0; policy drop; }'
	is_dropped udp
	tc qdisc add dev in0 clsact
	tc filter add dev in0 ingress u32 match u8 0 0
	wait_until has_logged 'warning: tc filters'
}

story_bad_usage_changes_nothing() {
	given_firewall 'tcp dport 22 drop'
	policy typo.nft 'tcp dprot 22 drop'
	exits 2 xdpcls offload typo.nft --dev in0
	mentions "$said" '^typo.nft:1:'
	exits 2 xdpcls offload --dev in9
	exits 2 xdpcls offload
	mentions "$said" 'add --dev'
	exits 2 xdpcls offload --dev in0 --local 192.0.2.100
	exits 2 xdpcls offload --dev in0 --reject-as-drop --reject-rate 5
	exits 2 xdpcls offload --dev in0 --confirm-within 5
	same "$(program_on in0)$(find /run /sys/fs/bpf -name 'xdpcls*')" '' "what is left"
}

tell_stories "$@"

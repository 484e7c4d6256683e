#!/bin/bash
# The follower of "xdpcls offload" beside other commands, signals, and real firewall managers.
# shellcheck source=follower.sh
source "$(dirname "$0")/follower.sh"

story_a_stopped_or_killed_follower_leaves_nothing_stale() {
	given_firewall 'tcp dport 22 drop'
	policy own.nft 'udp dport 7 drop'
	follow own.nft
	kill -STOP $follower
	nft 'flush chain inet filter input; add rule inet filter input tcp dport 23 drop'
	(($(offload lease_ms) <= 5000)) || fail "the lease is too long: $(offload)"
	comes_to_pass 'tcp dport=22'
	is_dropped 'udp dport=7'
	mentions "$(xdpcls status)" 'lease +ended.*a follower is running'
	kill -CONT $follower
	comes_to_drop 'tcp dport=23'
	kill -KILL $follower
	wait $follower 2>/dev/null || true
	same "$(offload following)" false "whether it follows"
	follow
	is_dropped 'tcp dport=23' 'udp dport=7'
}

# The copy for port 22 is stale, and that for port 23 still has its lease, when each command runs.
story_no_command_revives_a_stale_copy() {
	given_firewall 'tcp dport 22 drop'
	policy own.nft 'udp dport 7 drop'
	follow own.nft
	xdpcls list >listed.nft
	xdpcls update - <<<'add rule inet xdpcls rules udp dport 8 drop'
	reloads_after nft 'flush chain inet filter input; add rule inet filter input tcp dport 23 drop'
	kill -KILL $follower
	wait $follower 2>/dev/null || true
	xdpcls rollback
	passes 'tcp dport=22' 'udp dport=8'
	exits 0 xdpcls load listed.nft
	mentions "$said" 'pass everything without a lease'
	passes 'tcp dport=22'
	is_dropped 'udp dport=7'
	mentions "$(xdpcls explain listed.nft 'tcp 192.0.2.1:1 > 192.0.2.100:22')" 'drop'
}

story_it_joins_what_others_load_and_try() {
	given_firewall 'tcp dport 22 drop'
	follow
	policy seven.nft 'udp dport 7 drop'
	policy eight.nft 'udp dport 8 drop'
	reloads_after xdpcls load seven.nft
	is_dropped 'tcp dport=22' 'udp dport=7'
	xdpcls diff seven.nft >/dev/null
	reloads_after xdpcls load eight.nft --confirm-within 600
	reloads_after nft 'flush chain inet filter input; add rule inet filter input tcp dport 23 drop'
	is_dropped 'tcp dport=23' 'udp dport=8'
	mentions "$(xdpcls status)" '^pending'
	reloads_after xdpcls rollback
	is_dropped 'tcp dport=23' 'udp dport=7'
	passes 'tcp dport=22' 'udp dport=8'
	reloads_after xdpcls update - <<<'flush table inet xdpcls-offload-filter'
	is_dropped 'tcp dport=23'
}

story_sighup_reads_the_rules_again() {
	given_firewall 'tcp dport 22 drop'
	policy own.rules '*filter' ':INPUT ACCEPT [0:0]' '-A INPUT -p udp --dport 7 -j DROP' COMMIT
	follow own.rules --json
	policy own.rules 'udp dport 8 dorp'
	kill -HUP $follower
	wait_until has_logged 'own.rules:1'
	is_dropped 'tcp dport=22' 'udp dport=7'
	policy own.rules 'udp dport 8 drop'
	reloads_after kill -HUP $follower
	is_dropped 'tcp dport=22' 'udp dport=8'
	passes 'udp dport=7'
	kill $follower
	wait $follower
	same "$(grep '^{' log | tail -1 | "$tools/json_get" reloads)" 1 "the last line's reloads"
}

story_a_problem_ends_the_lease_until_it_is_cured() {
	given_firewall 'tcp dport 22 drop'
	follow
	in_client sleep 600 & # by which that namespace is found
	in_client "$binary" attach out0
	wait_until has_logged 'another network namespace'
	mentions "$(offload problem)" 'another network namespace'
	passes 'tcp dport=22'
	in_client "$binary" detach out0
	comes_to_drop 'tcp dport=22'
	same "$(offload problem)" null "the problem"
}

story_monitoring_drops_nothing() {
	given_firewall 'tcp dport 22 drop'
	policy own.nft 'udp dport 7 drop'
	follow --monitor
	reloads_after nft add rule inet filter input tcp dport 23 drop
	passes 'tcp dport='{22,23}
	same "$(counter reasons reason=would-drop packets)" 2 "what it would drop"
	xdpcls load own.nft
	wait_until has_logged 'would enforce the copy'
	passes 'tcp dport=22'
	is_dropped 'udp dport=7'
}

story_an_unreadable_firewall_is_tried_again() {
	needs iptables-legacy
	given_firewall 'tcp dport 22 drop'
	mkdir bin
	policy bin/iptables-legacy-save '#!/bin/sh' "[ ! -e $PWD/broken ] || { echo out of order >&2; exit 1; }" \
		"exec $(type -P iptables-legacy-save) \"\$@\""
	chmod +x bin/*
	PATH=$PWD/bin:$PATH
	follow
	touch broken
	iptables-legacy -A INPUT -p tcp --dport 23 -j DROP
	wait_until has_logged 'out of order'
	same "$(offload in_force)" false "whether the copy is in force"
	passes 'tcp dport=22'
	exits 3 xdpcls offload --once --dev in0 --name other
	mentions "$said" 'out of order'
	rm broken
	comes_to_drop 'tcp dport='{22,23}
}

story_a_kernel_with_no_lookup_gets_the_rest() {
	given_firewall 'tcp dport 22 drop' 'ct state established accept' 'udp dport 7 drop'
	mount -t tmpfs tmpfs /sys/kernel/btf
	exits 0 xdpcls offload --dev in0 --once
	mentions "$said" 'in every state'
	is_dropped 'tcp dport=22'
	passes 'udp dport=7'
}

story_a_busy_firewall_leaves_no_gap() {
	local port sender
	given_firewall 'tcp dport 22 drop'
	follow
	traffic -u over 'tcp dport=22' >counts &
	sender=$!
	for ((port = 1000; port % 10 || $(offload reloads) < 5; port++)); do
		nft add rule inet filter input udp dport $port drop
	done
	touch over
	wait $sender
	same "$(cut -d ' ' -f 2 counts)" 0 "the frames that got in"
	comes_to_drop "udp dport=$((port - 1))"
}

story_rejected_packets_get_in_up_to_a_rate() {
	local arrived
	given_firewall 'udp dport 7 reject'
	xdpcls offload --dev in0 --once --reject-rate 1 >/dev/null
	read -r _ arrived < <(traffic -c 200 'udp dport=7')
	((arrived > 0 && arrived < 100)) || fail "$arrived of 200 got in"
	xdpcls offload --once --reject-as-drop >/dev/null
	is_dropped 'udp dport=7'
}

story_the_lookup_is_used_only_while_the_firewall_tracks() {
	given_firewall 'udp dport 7 drop'
	follow
	same "$(offload firewall conntrack) $(nft list tables | wc -l)" 'false 1' "lookups and tables"
	reloads_after nft insert rule inet filter input ct state established accept
	same "$(offload firewall conntrack)" true "lookups"
	is_dropped 'udp dport=7'
	reloads_after nft 'flush chain inet filter input; add rule inet filter input udp dport 8 drop'
	same "$(offload firewall conntrack)" false "lookups"
}

follows_iptables() {
	needs "$1" ipset
	host_has_an_address
	ipset create bad hash:ip
	follow
	"$1" -A INPUT -p tcp --dport 22 -j DROP
	"$1" -A INPUT -m set --match-set bad src -j DROP
	ipset add bad 10.0.0.1
	comes_to_drop 'tcp dport=22' src=10.0.0.1
	"$1" -I INPUT -s 10.0.0.2 -j ACCEPT
	comes_to_pass 'tcp dport=22 src=10.0.0.2'
	ipset del bad 10.0.0.1
	comes_to_pass src=10.0.0.1
	is_dropped 'tcp dport=22'
}

story_it_follows_iptables_nft_and_ipset() {
	follows_iptables iptables-nft
}

story_it_follows_iptables_legacy_and_ipset() {
	follows_iptables iptables-legacy
}

story_it_follows_firewalld() {
	needs firewalld dbus-daemon
	host_has_an_address
	start_firewalld
	follow --reject-as-drop
	comes_to_drop 'tcp dport=8080'
	firewall-cmd -q --add-port 8080/tcp
	comes_to_pass 'tcp dport=8080'
	firewall-cmd -q --reload
	comes_to_drop 'tcp dport=8080 sport=40001'
}

story_it_follows_fail2ban() {
	needs fail2ban-server nft
	host_has_an_address
	follow --reject-as-drop
	start_fail2ban_on_nftables
	echo "$EPOCHSECONDS refused 198.51.100.7" >>door.log
	comes_to_drop 'tcp src=198.51.100.7'
	passes 'tcp src=198.51.100.8'
	fail2ban-client -c "$PWD" unban 198.51.100.7 >/dev/null
	comes_to_pass 'tcp src=198.51.100.7'
}

tell_stories "$@"

#!/bin/bash
# An operator who cuts off their own connection gets it back, and is warned beforehand.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(unconfirmed monitoring)
binary=$top/build/xdpcls
ssh='tcp dport=22' web='tcp dport=80'

# judges VERDICTS: those of the SSH and the web frame.
judges() {
	[[ $("$tools/verdicts" in0 "$ssh" "$web") == "$1" ]]
}

state() {
	xdpcls status --json | "$tools/json_get" "$@"
}

given_open_and_shut() {
	given_policy 'tcp dport 80 drop'
	policy shut.nft 'tcp dport 22 drop'
}

story_a_rollback_brings_back_the_policy_and_its_counters() {
	local binary=$top/${XDPCLS:-build/san/xdpcls} hash
	given_policy 'tcp dport 80 drop' 'udp dport 9 accept'
	exits 2 xdpcls rollback
	mentions "$said" 'no earlier policy' help:
	hash=$(state policy hash)
	traffic -c 3 "$web" udp >/dev/null
	given_policy 'udp dport 9 accept' 'tcp dport 22 drop'
	traffic -c 2 "$ssh" udp >/dev/null
	mentions "$(xdpcls status)" '^rollback '
	xdpcls rollback
	same "$(state policy hash)" "$hash" "the hash"
	same "$(traffic "$web" "$ssh" | xargs)" "1 0 1 1" "sent and arrived"
	same "$(counter rules rule=1 packets)" 4 "the packets of the rule that came back"
	same "$(counter rules rule=2 packets)" 5 "the packets of the rule that stayed"
	exits 2 xdpcls rollback
}

# No command runs between the load and the end of the trial, and nothing stays behind to wait.
story_an_unconfirmed_policy_ends_with_no_process_alive() {
	local seconds=${VMTEST:+4} hash processes
	policy open.nft 'ip saddr 192.0.2.1 tcp dport 80 drop'
	policy shut.nft 'ip saddr 192.0.2.1 tcp dport 22 drop'
	xdpcls load open.nft --dev in0 --engine pstss
	hash=$(state policy hash)
	xdpcls load shut.nft --confirm-within 60 --engine pstss 2>/dev/null
	xdpcls load shut.nft --confirm-within "${seconds:-1}" --engine pstss 2>/dev/null
	judges 'drop pass'
	processes=(/proc/[0-9]*)
	same "${processes[*]}" /proc/1 "the processes"
	wait_until judges 'pass drop'
	passes "$ssh"
	exits 2 xdpcls confirm
	mentions "$said" 'not confirmed in time' help:
	same "$(state policy hash)" "$hash" "the hash"
	judges 'pass drop'
	exits 2 xdpcls rollback
}

story_a_first_policy_that_is_not_confirmed_leaves_none() {
	policy shut.nft 'policy drop'
	xdpcls load shut.nft --dev in0 --confirm-within 1 2>/dev/null
	wait_until judges 'pass pass'
	mentions "$(xdpcls status 2>&1)" 'none is in force' '^policy +none'
}

story_a_confirmed_policy_stays() {
	given_open_and_shut
	exits 2 xdpcls confirm
	exits 2 xdpcls load shut.nft --confirm-within 0
	exits 0 xdpcls load shut.nft --confirm-within 2
	mentions "$said" 'xdpcls confirm'
	mentions "$(state confirm_within)" '^[12]$'
	mentions "$(xdpcls status)" '^pending '
	xdpcls confirm
	sleep 2
	judges 'drop pass'
	xdpcls rollback
	judges 'pass drop'
}

story_a_trial_outlasts_an_attach_and_keeps_the_old_sets() {
	local chain=('chain c { type filter hook input priority 0;' 'iifname "in1" drop')
	policy old.nft 'table ip t { set seen { type ipv4_addr; flags dynamic; }' "${chain[@]}" \
		'udp dport 9 add @seen { ip saddr }' 'ip saddr @seen tcp dport 80 drop' '} }'
	policy new.nft 'table ip t {' "${chain[@]}" 'tcp dport 22 drop' '} }'
	xdpcls load old.nft --dev in0
	passes udp
	xdpcls load new.nft --confirm-within 60 2>/dev/null
	link_pair in1 out1
	xdpcls attach in1
	from=out1 to=in1 is_dropped udp
	mentions "$(xdpcls status)" '^pending '
	xdpcls rollback
	judges 'pass drop'
}

story_a_plain_load_ends_a_trial_and_says_so() {
	given_open_and_shut
	xdpcls load shut.nft --confirm-within 60 2>/dev/null
	exits 0 xdpcls load shut.nft
	mentions "$said" 'ends the wait'
	exits 2 xdpcls confirm
	xdpcls rollback
	judges 'pass drop'
}

story_monitoring_counts_drops_and_passes_them() {
	policy strict.nft 'tcp dport 22 drop' 'tcp dport 80 accept' 'udp dport 9 drop'
	xdpcls load strict.nft --dev in0 --monitor
	passes "$ssh" "$web" udp 'tcp ihl=4'
	same "$(counter rules rule=1 packets)" 1 "the dropping rule's packets"
	mentions "$(xdpcls stats --json)" '"would-drop", "packets": 3,'
	same "$(counter total packets)" 4 "the total"
	mentions "$(xdpcls status)" '^monitor '
	xdpcls load strict.nft
	judges 'drop pass'
	xdpcls rollback
	judges 'pass pass'
}

# over_ssh CLIENT SERVER ARGUMENT...: as under sudo, only an ancestor has the variable.
over_ssh() {
	SSH_CONNECTION="$1 50000 $2 22" exits 0 bash -c 'env -i "$@"; exit' - "$binary" "${@:3}"
}

story_a_policy_that_drops_the_ssh_connection_gets_a_warning() {
	local binary=$top/${XDPCLS:-build/san/xdpcls}
	give_addresses
	link_pair in1 out1
	policy shut.nft 'ip saddr 192.0.2.7 accept' 'tcp dport 22 drop'
	over_ssh 192.0.2.1 192.0.2.100 load shut.nft --dev in1
	same "$said" "" "the warning when another interface is filtered"
	over_ssh 192.0.2.1 192.0.2.100 attach in0
	mentions "$said" '^shut.nft:2:.* this SSH connection from 192.0.2.1' --confirm-within
	over_ssh 2001:db8::1 2001:db8::100 load shut.nft
	mentions "$said" 'this SSH connection from 2001:db8::1'
	over_ssh ::ffff:192.0.2.7 ::ffff:192.0.2.100 load shut.nft
	same "$said" "" "the warning for an accepted client"
	over_ssh nonsense '' load shut.nft
	same "$said" "" "the warning for a variable that names no connection"
	policy syn.nft 'tcp flags ack accept' 'policy drop'
	over_ssh 192.0.2.1 192.0.2.100 load syn.nft
	mentions "$said" 'the policy would drop new SSH connections'
	policy known.nft 'ct state established accept' 'policy drop'
	over_ssh 192.0.2.1 192.0.2.100 load known.nft --conntrack
	mentions "$said" 'the policy would drop new SSH connections'
	policy fresh.nft 'ct state new accept' 'policy drop'
	over_ssh 192.0.2.1 192.0.2.100 load fresh.nft --conntrack
	mentions "$said" 'the policy would drop this SSH connection'
}

tell_stories "$@"

#!/bin/bash
# Joining and leaving interfaces, and what the user is told when that cannot be done.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(attach_detach ip_link jumbo mtu dispatcher bond vlan)

filters_ssh() {
	is_dropped 'tcp dport=22'
	passes 'tcp dport=80'
}

attach_with_ip() {
	ip link set dev in0 xdp obj "$top/build/xdpcls.bpf.o" sec xdp
}

story_attach_detach_and_unload() {
	local mode
	policy ssh.nft 'tcp dport 22 drop'
	xdpcls load ssh.nft
	for mode in native generic; do
		xdpcls attach in0 --mode $mode
		mentions "$(xdpcls status)" "in0.*$mode"
		filters_ssh
		xdpcls detach in0 --mode $mode
		same "$(program_on in0)" "" "the program after detach"
	done
	xdpcls attach in0
	exits 2 xdpcls detach in0 --mode generic
	filters_ssh
	xdpcls unload
	same "$(program_on in0)" "" "the program after unload"
	same "$(find /sys/fs/bpf /run -path '*xdpcls*' -type f ! -name '*lock')" "" "what is left"
}

story_ip_link_before_load() {
	attach_with_ip
	passes 'tcp dport=22'
	policy ssh.nft 'tcp dport 22 drop'
	xdpcls load ssh.nft
	filters_ssh
	xdpcls unload
	same "$(program_on in0)" "" "the program after unload"
}

story_ip_link_after_load() {
	policy ssh.nft 'tcp dport 22 drop'
	xdpcls load ssh.nft
	attach_with_ip
	filters_ssh
	mentions "$(xdpcls status)" in0
	same "$(counter rules rule=1 packets)" 1 "the rule's packets"
}

story_jumbo_frames_are_judged_and_counted_whole() {
	link_pair in1 out1 9000
	policy ssh.nft 'tcp dport 22 drop'
	xdpcls load ssh.nft --dev in1
	from=out1 to=in1 is_dropped 'tcp dport=22 length=9014'
	from=out1 to=in1 passes 'tcp dport=80 length=9014'
	same "$(counter rules rule=1 bytes)" 9000 "the rule's bytes"
}

story_an_mtu_too_large_is_explained() {
	link_pair in1 out1 65535
	policy ssh.nft 'tcp dport 22 drop'
	xdpcls load ssh.nft
	# How much a veth takes depends on the kernel.
	if xdpcls attach in1 --mode native 2>/dev/null; then
		from=out1 to=in1 filters_ssh
	else
		exits 3 xdpcls attach in1 --mode native
		mentions "$said" in1 MTU 65535 generic
	fi
}

story_a_driver_without_native_mode_is_not_blamed_on_its_mtu() {
	exits 3 xdpcls attach lo --mode native
	mentions "$said" 'native mode' 'mode generic'
	[[ $said != *MTU* ]] || fail "$said"
}

story_jumbo_frames_from_a_peer_with_a_larger_mtu_are_expected() {
	in_client ip link set out0 mtu 9000
	given_policy 'tcp dport 22 drop'
	mentions "$(xdpcls status)" 'in0: native, section xdp.frags'
	filters_ssh
}

# ssh_policy_for DEVICE: writes ssh.nft.
ssh_policy_for() {
	policy ssh.nft "table netdev t { chain c { type filter hook ingress device \"$1\" priority 0;" \
		'tcp dport 22 drop' '}' '}'
}

story_a_vlan_device_is_refused() {
	ip link add link in0 name in0.5 type vlan id 5 2>/dev/null || skip "no VLAN driver"
	ssh_policy_for in0.5
	exits 2 xdpcls load ssh.nft --dev in0
	mentions "$said" 'VLAN device in0.5' help:
	same "$(program_on in0)" "" "the program after a refusal"
}

story_a_reload_that_uncovers_an_interface_gets_a_warning() {
	given_policy 'tcp dport 22 drop'
	ssh_policy_for misspelt0
	exits 0 xdpcls load ssh.nft
	mentions "$said" 'no chain covers in0'
}

story_interfaces_with_large_indexes_are_told_apart() {
	local n
	for n in 1 2; do
		ip link add in$n index $((n * 65536 + 2)) up type veth peer name out$n netns /run/client
		in_client ip link set out$n up
	done
	ssh_policy_for in1
	exits 0 xdpcls load ssh.nft --dev in0 --dev in1 --dev in2
	mentions "$said" 'no chain covers in2'
	from=out1 to=in1 filters_ssh
	from=out2 to=in2 passes 'tcp dport=22'
	passes 'tcp dport=22'
}

story_named_instances_keep_apart() {
	link_pair in1 out1
	given_policy 'tcp dport 22 drop'
	policy web.nft 'tcp dport 80 drop'
	xdpcls load web.nft --name web --dev in1
	from=out1 to=in1 is_dropped 'tcp dport=80'
	from=out1 to=in1 passes 'tcp dport=22'
	same "$(counter total packets)" 0 "the default instance's total"
	xdpcls unload --name web
	same "$(program_on in1)" "" "the program after unload"
	filters_ssh
}

story_a_busy_interface_is_left_alone() {
	local id
	ip link set dev in0 xdp obj "$tools/other.bpf.o" sec xdp
	id=$(program_on in0)
	policy ssh.nft 'tcp dport 22 drop'
	exits 3 xdpcls load ssh.nft --dev in0
	mentions "$said" in0 other_program help:
	xdpcls load ssh.nft
	xdpcls detach in0 2>/dev/null || true
	xdpcls unload
	same "$(program_on in0)" "$id" "the other program"
}

story_a_failed_attach_keeps_the_old_policy() {
	given_policy 'tcp dport 22 drop'
	policy web.nft 'tcp dport 80 drop'
	said=$(xdpcls load web.nft --dev absent0 2>&1) && fail "absent0 was accepted"
	mentions "$said" absent0
	filters_ssh
}

story_the_dispatcher_is_shared() {
	xdp-loader load in0 "$tools/other.bpf.o" 2>/dev/null
	[[ $(xdp-loader status in0) == *xdp_dispatcher* ]] || skip "this kernel refuses the dispatcher"
	given_policy 'tcp dport 80 drop'
	given_policy 'tcp dport 22 drop'
	filters_ssh
	is_dropped length=333
	xdpcls unload
	passes 'tcp dport=22'
	is_dropped length=333
}

story_a_bond_filters_on_every_member() {
	ip link add bond0 type bond mode balance-xor 2>/dev/null || skip "no bonding driver"
	link_pair in1 out1
	for member in in0 in1; do
		ip link set $member down
		ip link set $member master bond0
	done
	ip link set bond0 up
	policy bond.nft 'table netdev t { chain c {' \
		'type filter hook ingress device "bond0" priority 0;' 'ip saddr 192.0.2.1 drop' '}' '}'
	xdpcls load bond.nft --dev bond0
	for member in 0 1; do
		from=out$member to=bond0 is_dropped src=192.0.2.1
		from=out$member to=bond0 passes src=192.0.2.2
	done
	exits 3 xdpcls attach in0
	mentions "$said" in0 bond0 help:
}

story_missing_privilege_is_explained() {
	local powerless=(setpriv --bounding-set=-all --inh-caps=-all "$binary")
	policy ssh.nft 'tcp dport 22 drop'
	printf '1\t2\t3\t22\t6\t0\t0\n' >trace
	exits 3 "${powerless[@]}" load ssh.nft --dev in0
	mentions "$said" 'CAP_|root' help:
	exits 3 "${powerless[@]}" test ssh.nft trace
	mentions "$said" --userspace
	same "$("${powerless[@]}" test ssh.nft trace --userspace)" "1 drop" "the answer"
}

story_a_missing_bpffs_is_mounted() {
	umount /sys/fs/bpf
	given_policy 'tcp dport 22 drop'
	mentions "$(xdpcls status)" in0
	filters_ssh
}

story_a_mount_that_would_vanish_is_refused() {
	policy ssh.nft 'tcp dport 22 drop'
	umount /sys/fs/bpf
	exits 3 unshare --mount "$binary" load ssh.nft --dev in0
	mentions "$said" bpffs vanish help:
	same "$(program_on in0)" "" "the program after a refusal"
}

story_a_mount_namespace_entered_from_outside_gets_a_bpffs() {
	local holder
	policy ssh.nft 'tcp dport 22 drop'
	umount /sys/fs/bpf
	unshare --mount bash -c 'touch ready; exec sleep 60' &
	holder=$!
	wait_until test -e ready
	nsenter -t $holder --mount "$binary" load "$PWD/ssh.nft" 2>/dev/null
	mentions "$(nsenter -t $holder --mount "$binary" list)" 'dport 22'
}

# Nothing is attached at first, so only the pins can keep the policy.
lasts_under_ip_netns_exec() {
	local inside=(ip netns exec here "$binary")
	policy ssh.nft 'tcp dport 22 drop'
	ip netns attach here $$
	mentions "$("${inside[@]}" status)" 'policy +none'
	"${inside[@]}" load ssh.nft
	ip netns exec here "${inside[@]}" attach in0
	filters_ssh
	mentions "$("${inside[@]}" status)" in0
	same "$(counter rules rule=1 packets)" 1 "the rule's packets, seen from outside"
	"${inside[@]}" unload
	same "$(program_on in0)" "" "the program after unload"
}

story_ip_netns_exec_uses_the_callers_bpffs() {
	lasts_under_ip_netns_exec
}

story_ip_netns_exec_mounts_a_bpffs_for_its_caller() {
	umount /sys/fs/bpf
	lasts_under_ip_netns_exec
}

story_a_policy_shared_with_another_namespace_gets_a_warning() {
	given_policy 'tcp dport 22 drop'
	exits 0 in_client "$binary" load given.nft --dev out0
	mentions "$said" warning in0 --name
	exits 0 xdpcls load given.nft
	same "$said" "" "what a plain reload says"
}

tell_stories "$@"

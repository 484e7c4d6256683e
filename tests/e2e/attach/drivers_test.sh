#!/bin/bash
# What drivers need of a native program: room for jumbo frames, and a way out for "fwd to".
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(virtio)

shown() {
	xdpcls status --json | "$tools/json_get" interfaces "name=$1" "$2"
}

# forwarding FROM TO: writes fwd.nft.
forwarding() {
	policy fwd.nft "table netdev t { set bans { type ipv4_addr; }" \
		"chain c { type filter hook ingress device $1 priority 0;" \
		"udp dport 3 fwd to $2" 'ip saddr @bans drop' '}' '}'
}

# reaches DEVICE: a frame for port 3 comes out there, in the client's namespace.
reaches() {
	local before
	before=$(received_by "$1")
	is_dropped dport=3
	same $(($(received_by "$1") - before)) 1 "the frames that reached $1"
}

received_by() {
	in_client grep "$1:" /proc/self/net/dev | awk '{ print $3 }'
}

story_fwd_to_a_bare_veth_works_or_is_refused() {
	link_pair in1 out1
	forwarding in0 in1
	exits 0 xdpcls load fwd.nft --dev in0
	mentions "$said" 'in0 gets generic mode' 'gro on'
	reaches out1
	xdpcls detach in0

	if xdpcls attach in0 --mode native 2>doubt; then
		mentions "$(<doubt)" 'gro on'
		skip "this kernel does not tell what a veth's peer has"
	fi
	mentions "$(<doubt)" '^fwd.nft:3: .*in1 loses' 'gro on'
	given_policy accept
	exits 2 xdpcls load fwd.nft
	in_client ethtool -K out1 gro on
	exits 0 xdpcls load fwd.nft
	same "$said$(shown in0 mode)" native "the warnings and the mode after the cure"
	reaches out1
}

story_fwd_to_a_device_without_xdp_works_or_is_refused() {
	link_pair in1 out1
	ip link add mv link in1 up type macvlan
	forwarding in0 mv
	exits 2 xdpcls load fwd.nft --dev in0 --mode native
	mentions "$said" 'mv cannot send' generic
	xdpcls load fwd.nft --dev in0 2>/dev/null
	reaches out1

	ip link delete mv
	exits 0 xdpcls add bans 192.0.2.1
	mentions "$said" "warning: there is no interface 'mv'"
	is_dropped src=192.0.2.1
}

story_the_advice_of_generic_mode_works_for_a_native_attachment() {
	link_pair in1 out1
	ip link add mv link in1 up type macvlan
	given_policy accept
	forwarding in0 mv
	exits 2 xdpcls load fwd.nft
	mentions "$said" 'detach each native interface, and load with its --dev and --mode generic'
	xdpcls detach in0
	xdpcls load fwd.nft --dev in0 --mode generic
	reaches out1
}

story_fwd_to_a_veth_whose_peer_is_attached_too_stays_native() {
	ip link add in1 up type veth peer name in2
	forwarding in0 in1
	xdpcls load fwd.nft --dev in0 --dev in2 --mode native 2>/dev/null
	ip link set in2 up
	to=in2 passes dport=3
	exits 0 xdpcls detach in2
	mentions "$said" 'warning: in1 loses'
}

story_fwd_from_another_namespace_gets_a_warning() {
	link_pair in1 out1
	in_client "$binary" attach out0 --mode generic 2>/dev/null
	mkdir /run/netns
	ln -s /run/client /run/netns/client
	forwarding out0 in1
	exits 0 xdpcls load fwd.nft
	mentions "$said" '^fwd.nft:3: warning: out0 is filtered in another' --name
}

set_mtu() {
	ip link set eth0 mtu "$1"
	in_client ip link set eth1 mtu "$1"
}

# The guest's two cards share a hub. eth0 is filtered, and eth1 sends.
story_virtio_takes_jumbo_frames_after_the_attach() {
	[[ -n ${VMTEST:-} ]] || skip "no spare card with the virtio driver"
	nsenter --net=/cards ip link set eth0 netns $$
	nsenter --net=/cards ip link set eth1 netns /run/client
	ip link set eth0 address 02:00:00:00:00:02 up
	in_client ip link set eth1 up
	export from=eth1 to=eth0

	forwarding in0 eth0
	exits 2 xdpcls load fwd.nft --dev in0 --mode native
	mentions "$said" 'attach to eth0 as well'

	policy ssh.nft 'tcp dport 22 drop'
	xdpcls load ssh.nft --dev eth0 --engine auto,generate=0 2>/dev/null
	set_mtu 9000
	same "$(traffic 'tcp dport='{22,80}' length=9014' | xargs)" '1 0 1 1' "sent and arrived"
	[[ $(shown eth0 mode) == generic ]] || return 0

	# The driver has no multi-buffer XDP.
	xdpcls detach eth0
	set_mtu 1500
	exits 0 xdpcls attach eth0 --mode native
	mentions "$said" 'loses large frames'
	set_mtu 9000
	ip link add link eth0 name vlan5 type vlan id 5
	exits 0 xdpcls attach eth0
	mentions "$said" 'raised to 9000' 'xdpcls detach eth0'
	xdpcls unload
	same "$(ip link show | grep -cE '(eth0|vlan5).* mtu 9000')" 2 "the devices that kept their MTU"
	passes 'tcp dport=22 length=9014'
}

tell_stories "$@"

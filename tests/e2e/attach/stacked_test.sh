#!/bin/bash
# Interface names on stacked devices, against real nftables. A policy gives the same verdicts, or is
# refused. See lib.sh for the scene; a story stacks devices on in0.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(bond drivers)
readonly ADDRESS=02:00:00:00:00:02

# rules HOOK NAME: writes rules.nft. Port 1 is closed on that interface, and port 2 on all others.
# HOOK may also be the device of an ingress chain.
rules() {
	local family=inet hook=$1
	[[ $hook == @(prerouting|input) ]] || family=netdev hook="ingress device \"$1\""
	policy rules.nft "table $family t { chain c { type filter hook $hook priority 0;" \
		"iifname \"$2\" udp dport 1 drop" "iifname != \"$2\" udp dport 2 drop" '}' '}'
}

# delivered FILE: prints which of three ports a datagram reaches under that ruleset of nftables.
delivered() {
	cat <(echo 'flush ruleset') "$1" - >all.nft <<-'END'
		table ip observer {
			set ports { type inet_service; flags dynamic; size 8; }
			chain last { type filter hook input priority 1000; add @ports { udp dport } drop; }
		}
	END
	nft -f all.nft
	traffic dport={1,2,3} >/dev/null
	nft list set ip observer ports | sed -n 's/.*elements = { \(.*\) }/\1/p'
}

# agrees HOOK NAME PORTS [OPTION]...: leaves the warnings in $said.
agrees() {
	rules "$1" "$2"
	given_an_open_policy
	same "$(delivered rules.nft)" "$3" "what nftables delivers with $2 at $1"
	exits 0 xdpcls load rules.nft --engine auto,generate=0 "${@:4}"
	same "$(delivered /dev/null)" "$3" "what xdpcls delivers with $2 at $1"
}

# is_refused HOOK NAME DEVICE [OPTION]...
is_refused() {
	rules "$1" "$2"
	exits 2 xdpcls load rules.nft "${@:4}"
	mentions "$said" "$3" help:
}

given_an_open_policy() {
	policy open.nft accept
	exits 0 xdpcls load open.nft --engine auto,generate=0 "$@"
}

# receives DEVICE: the test's frames are for it.
receives() {
	ip link set "$1" address $ADDRESS up
	ip address add 192.0.2.100/24 dev "$1"
}

is_up() {
	[[ $(ip link show "$1") == *'state UP'* ]]
}

# enslave MASTER MEMBER...
enslave() {
	local member
	for member in "${@:2}"; do
		printf 'link set %s\n' "$member down" "$member master $1" "$member up"
	done | ip -batch -
	for member in "${@:2}"; do
		wait_until is_up "$member"
	done
}

story_a_bridge_stands_for_its_ports() {
	ip link add br0 type bridge
	enslave br0 in0
	receives br0
	given_an_open_policy --dev in0
	agrees input br0 '2, 3'
	same "$said" "" "the warnings"
	agrees prerouting 'br*' '2, 3'
	agrees input 'in*' '1, 3'
	agrees input in0 '1, 3'
	mentions "$said" 'in0 come from br0'
	agrees input in0 '1, 3' --prefilter
	agrees in0 in0 '2, 3'
	agrees br0 br0 '2, 3'
	is_refused in0 br0 'both br0 and its member in0'

	policy bare.nft 'iifname in0 udp dport 1 drop'
	xdpcls load bare.nft
	same "$(delivered /dev/null)" '2, 3' "what a bare list delivers"

	link_pair in1 out1
	enslave br0 in1
	rules input br0
	exits 0 xdpcls load rules.nft
	mentions "$said" 'br0 passes to its other ports' --local
	exits 0 xdpcls load rules.nft --local 192.0.2.100
	same "$said" "" "the warnings after the cure"
}

story_a_generic_program_on_a_master_takes_the_name_of_its_members() {
	ip link add br0 type bridge
	enslave br0 in0
	receives br0
	given_an_open_policy --dev br0
	agrees in0 in0 '2, 3'
	same "$said" "" "the warnings"
	link_pair in1 out1
	enslave br0 in1
	is_refused in0 in0 'treats in0 and in1 differently'
	policy tags.nft 'vlan id 10 drop'
	exits 0 xdpcls load tags.nft
	mentions "$said" 'br0 gets its frames without their VLAN tags'
}

story_a_macvlan_cannot_be_told_from_its_parent() {
	ip link add mv link in0 type macvlan
	receives mv
	given_an_open_policy --dev in0
	is_refused input mv 'names mv'
	is_refused input 'm*' 'names mv'
	is_refused prerouting in0 'frames of mv'
	is_refused input in0 'frames of mv' --prefilter
	is_refused mv mv 'names mv'
	agrees in0 in0 '2, 3'

	ip link add br0 type bridge
	ip link add port0 link in0 type macvlan
	ip link set port0 master br0
	is_refused input br0 'names br0'
	ip link delete port0

	xdpcls detach in0
	agrees input mv '2, 3' --dev mv
	exits 3 xdpcls attach in0
	mentions "$said" 'detach from mv'
	xdpcls detach mv
	agrees mv mv '2, 3' --dev in0 --dev mv
}

story_a_wildcard_may_cover_a_parent_and_its_child() {
	ip link add in0-child link in0 type macvlan
	receives in0-child
	given_an_open_policy --dev in0
	agrees input 'in*' '2, 3'
	same "$said" "" "the warnings"
}

story_a_later_macvlan_stops_no_ban_and_no_rollback() {
	given_policy 'set bans { type ipv4_addr; }' 'iifname mv accept' 'ip saddr @bans drop' 2>/dev/null
	ip link add mv link in0 type macvlan
	ip link add other link in0 type macvlan
	exits 0 xdpcls add bans 192.0.2.1
	mentions "$said" 'warning: .*names mv'
	is_dropped src=192.0.2.1
	given_an_open_policy
	exits 2 xdpcls update - <<<'add rule inet xdpcls rules iifname other drop'
	exits 0 xdpcls rollback
	is_dropped src=192.0.2.1
}

story_an_update_of_a_large_policy_is_checked_too() {
	ip link add mv link in0 type macvlan
	printf 'tcp dport %s drop\n' {1..600} >large.nft
	xdpcls load large.nft --dev in0 --engine auto,generate=0
	exits 2 xdpcls update - <<<'add rule inet xdpcls rules iifname mv tcp dport 700 drop'
	exits 0 xdpcls update - <<<'add rule inet xdpcls rules vlan id 10 tcp dport 700 drop'
	mentions "$said" 'rxvlan off'
}

story_names_that_no_frame_has_get_a_warning() {
	ip link add vx0 type vxlan id 1 dev in0 dstport 4789
	link_pair in1 out1
	policy names.nft 'iifname { lo, in0, in1, vx0, misspelt0 } accept' 'iifname "wg*" accept'
	exits 0 xdpcls load names.nft --dev in0
	mentions "$said" 'names in1, misspelt0, vx0, wg\*, but' help:
	exits 0 xdpcls attach in1 vx0
	mentions "$said" 'names misspelt0, wg\*, but'
}

story_stripped_tags_get_a_warning() {
	local rule
	given_an_open_policy --dev in0
	for rule in 'vlan id 10' 'ether type vlan' '@ll,116,12 10'; do
		policy tags.nft "$rule drop"
		exits 0 xdpcls load tags.nft
		mentions "$said" 'ethtool -K in0 rxvlan off'
	done
	exits 0 xdpcls attach in0
	mentions "$said" 'ethtool -K in0 rxvlan off'
	ethtool -K in0 rxvlan off
	exits 0 xdpcls load tags.nft
	same "$said" "" "the warnings after the cure"
	policy tags.nft 'ether type 8021ad vlan id 10 drop'
	exits 0 xdpcls load tags.nft
	mentions "$said" 'ethtool -K in0 rx-vlan-stag-hw-parse off'
}

story_a_generic_bond_is_filtered_by_its_members_names() {
	ip link add bond0 type bond mode balance-xor 2>/dev/null || skip "no bonding driver"
	link_pair in1 out1
	receives bond0
	enslave bond0 in0 in1
	rules in0 in0
	exits 0 xdpcls load rules.nft --dev bond0 --mode generic --engine auto,generate=0
	mentions "$said" 'its members get the program'
	same "$(delivered /dev/null) and $(from=out1 to=in1 delivered /dev/null)" '2, 3 and 1, 2, 3' \
		"what the members deliver"
	agrees input bond0 '2, 3' --dev bond0 --mode generic
	xdpcls detach bond0
	same "$(program_on in0)$(program_on in1)" "" "the programs after detach"
}

story_a_later_member_answers_to_the_name_of_its_bond() {
	ip link add bond0 type bond mode balance-xor 2>/dev/null || skip "no bonding driver"
	receives bond0
	enslave bond0 in0
	rules input bond0
	xdpcls load rules.nft --dev bond0 --mode native --engine auto,generate=0
	link_pair in1 out1
	enslave bond0 in1
	from=out1 to=bond0 is_dropped dport=1
	from=out1 to=bond0 passes dport=2
}

story_the_other_drivers_are_translated_or_refused() {
	printf 'link add %s\n' 'team0 type team' 'vrf0 up type vrf table 10' 'iv link in0 type ipvlan' |
		ip -batch - 2>/dev/null || skip "no team, VRF or ipvlan driver"
	given_an_open_policy --dev in0
	is_refused input iv 'names iv'
	ip link delete iv

	ip link add vlan5 link in0 type vlan id 5
	is_refused input 'vlan*' 'VLAN device vlan5'
	is_refused input 'vlan*' 'rxvlan off' --prefilter
	ip link delete vlan5

	enslave team0 in0
	enslave vrf0 team0
	ip link set in0 address $ADDRESS
	receives team0
	agrees input vrf0 '2, 3'
	ip link set team0 nomaster
	agrees input team0 '2, 3'
}

tell_stories "$@"

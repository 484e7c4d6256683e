#!/bin/bash
# Interfaces with no Ethernet header: tun and WireGuard. See lib.sh for the scene.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(wireguard)

given_a_tun() {
	ip tuntap add tun0 mode tun 2>/dev/null || skip "no tun driver"
}

# wg0 is 10.0.0.100 here and 10.0.0.1 in the client.
given_wireguard() {
	ip link add wg0 type wireguard 2>/dev/null || skip "no wireguard driver"
	in_client ip link add wg0 type wireguard
	give_addresses
	(umask 077 && wg genkey >here.key && wg genkey >there.key)
	wg set wg0 private-key here.key listen-port 51820 peer "$(wg pubkey <there.key)" allowed-ips 10.0.0.0/24
	in_client wg set wg0 private-key there.key peer "$(wg pubkey <here.key)" allowed-ips 10.0.0.0/24 \
		endpoint 192.0.2.100:51820
	ip address add 10.0.0.100/24 dev wg0
	in_client ip address add 10.0.0.1/24 dev wg0
	ip link set wg0 up
	in_client ip link set wg0 up
}

# pings SIZE [SECONDS]
pings() {
	in_client ping -c 1 -W "${2:-10}" -s "$1" 10.0.0.100 >/dev/null
}

story_wireguard_is_filtered_beside_its_carrier() {
	local engine
	given_wireguard
	policy rules.nft 'ether type 0x88cc drop' 'iifname "wg0" ip saddr 10.0.0.1 ip length 128 drop' \
		'iifname "in0" udp dport 51820 accept'
	for engine in auto auto,generate=0; do
		exits 0 xdpcls load rules.nft --dev in0 --dev wg0 --engine $engine
		pings 56 || fail "a ping that no rule drops is lost with $engine"
		! pings 100 1 || fail "a ping that a rule drops is answered with $engine"
	done
	same "$(counter rules rule=2 bytes)" 256 "the bytes of two dropped pings"
}

story_a_policy_that_needs_ethernet_is_refused() {
	local rule
	given_a_tun
	for rule in 'ether type ip drop' 'ether saddr != 02:00:00:00:00:01 drop' '@ll,0,8 1 drop' \
		'iiftype ether drop' 'ip dscp set ef'; do
		given_policy "$rule"
		exits 2 xdpcls attach tun0
		mentions "$said" tun0 Ethernet help:
		same "$(program_on tun0)" "" "the program after refusing '$rule'"
	done
}

story_a_change_cannot_bring_in_a_need_for_ethernet() {
	given_a_tun
	given_policy 'ether type arp accept' 'tcp dport 22 drop'
	exits 0 xdpcls attach tun0
	policy link.nft 'ether type != arp drop'
	exits 2 xdpcls load link.nft
	mentions "$said" tun0 Ethernet help:
	policy change.nft 'add rule inet xdpcls rules ether type ip drop'
	exits 2 xdpcls update change.nft
	mentions "$said" tun0 Ethernet help:
	is_dropped 'tcp dport=22'
	passes 'tcp dport=80'
}

story_a_tun_joins_before_a_trial_and_not_in_one() {
	given_a_tun
	given_policy 'tcp dport 22 drop'
	exits 2 xdpcls load given.nft --dev tun0 --confirm-within 60
	mentions "$said" tun0 trial help:
	exits 0 xdpcls attach tun0
	exits 0 xdpcls load given.nft --dev tun0 --confirm-within 60
}

tell_stories "$@"

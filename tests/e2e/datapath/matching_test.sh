#!/bin/bash
# Frames on a real link meet the verdicts that users expect.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

story_tags_hide_nothing() {
	given_policy 'ip saddr 192.0.2.1 drop'
	is_dropped tags={0,1,2} 'tags=2 outer=0x88a8'
	passes 'src=192.0.2.2 tags='{0,1,2}
	is_dropped 'src=192.0.2.2 tags=3'
}

story_ports_are_found_behind_options_and_extensions() {
	given_policy 'tcp dport 22 drop'
	is_dropped 'tcp dport=22 '{options=1,options=10,'ip6 extension=0 extension=60'}
	passes 'tcp dport=23 '{options=1,options=10,'ip6 extension=0 extension=60'}
	is_dropped 'tcp dport=23 ihl=4'
}

story_later_fragments_have_addresses_but_no_ports() {
	given_policy 'udp dport 53 drop' 'ip saddr 192.0.2.2 drop' 'ip6 saddr 2001:db8::2 drop'
	is_dropped {udp,ip6}' dport=53 fragment=0'
	passes {udp,ip6}' dport=53 fragment=100'
	is_dropped src={192.0.2.2,2001:db8::2}' fragment=100'
}

story_a_missing_port_is_no_wildcard() {
	given_policy 'meta l4proto { tcp, udp } th dport 22 accept' 'policy drop'
	passes {tcp,udp}' dport=22'
	is_dropped 'icmp type=8 code=0 dport=22'
}

story_default_drop_keeps_arp_and_warns_of_neighbour_discovery() {
	give_addresses
	policy hosts.nft 'ip saddr 192.0.2.1 accept' 'ip6 saddr 2001:db8::1 accept' 'policy drop'
	exits 0 xdpcls load hosts.nft --dev in0
	mentions "$said" 'warning.*neighbou?r'
	in_client ping -c 1 -W 10 192.0.2.100 >/dev/null
	in_client ping -c 1 -W 10 2001:db8::100 >/dev/null
}

story_a_netdev_drop_warns_of_arp() {
	policy all.nft 'table netdev t { chain c {' \
		'type filter hook ingress device "in0" priority 0; policy drop;' \
		'ip saddr 192.0.2.1 accept' '}' '}'
	exits 0 xdpcls load all.nft --dev in0
	mentions "$said" 'warning.*ARP'
	passes udp
	is_dropped arp
}

story_overlaps_and_repeats_block_their_union() {
	given_policy 'ip saddr { 192.0.2.0/25, 192.0.2.100-192.0.2.150, 192.0.2.7, 192.0.2.7 } drop'
	is_dropped src=192.0.2.{0,7,127,128,150}
	passes src=192.0.{1.255,2.151}
}

story_prefixes_are_not_shortened_to_hosts() {
	given_policy 'ip saddr { 198.51.100.9, 192.0.2.0/24 } drop' 'ip6 saddr { 2001:db8::/32 } drop'
	is_dropped src={198.51.100.9,192.0.2.77,2001:db8::77}
	passes src={198.51.100.10,2001:db9::}
}

bans() {
	policy bans.nft "set bans { type ipv4_addr; $* }" 'ip saddr @bans drop'
	xdpcls load bans.nft
}

story_a_set_may_be_empty() {
	bans
	xdpcls attach in0
	passes src=192.0.2.1
	bans 'elements = { 192.0.2.1 }'
	is_dropped src=192.0.2.1
	bans
	passes src=192.0.2.1
}

tell_stories "$@"

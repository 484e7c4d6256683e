#!/bin/bash
# One GoBGP controller and three filtering hosts; fleet.sh has the topology.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"
# shellcheck source=fleet.sh
source "$top/tests/e2e/fleet/fleet.sh"

readonly NTP='udp sport=123' WEB='tcp dport=443' WEB6='ip6 tcp dport=443'

expect() {
	"$@" || fail "not so: $*"
}

expect_drops() {
	expect drops "$@"
}

expect_lets_in() {
	expect lets_in "$@"
}

routes_reach_every_host() {
	everywhere expect_lets_in "$NTP" "$WEB6"
	announce ipv4 destination 192.0.2.0/24 protocol udp source-port 123 'then' discard
	announce ipv6 destination 2001:db8::/32 port 443 tcp-flags S '&!A' 'then' discard
	announce ipv4 destination 192.0.2.0/24 destination-port 443 'then' redirect 64512:1 mark 8
	announce ipv6 destination 2001:db8::/32 port 80 'then' redirect 2001:db8::9:1
	everywhere await in_force=2 refused=2
	everywhere expect_drops "$NTP" "$WEB6"
	everywhere expect_lets_in "$WEB" "$WEB6 flags=0x12" 'udp sport=124'
	mentions "$(cat a.log)" 'refused flow4 .*dport 443.*redirects' 'refused flow6 .*port 80'
	mentions "$(xdpcls_at a follow --status)" '2 in force' 'refused .*dport 443.*redirects'
}

a_more_specific_route_comes_first() {
	announce ipv4 destination 192.0.2.7/32 'then' accept
	announce ipv4 destination 192.0.2.8/32 port 123 'then' rate-limit 1000
	everywhere await in_force=4
	expect lets_in b "$NTP dst=192.0.2.7"
	expect drops b 'udp sport=19 dst=192.0.2.7' # by a local rule after the jump
	local arrived
	arrived=$(send b -c 100 "$NTP dst=192.0.2.8 length=514" | cut -d ' ' -f 2)
	((arrived >= 3 && arrived < 50)) || fail "$arrived of 100 frames passed the limit"
}

local_rules_win() {
	announce ipv4 destination 0.0.0.0/0 protocol tcp 'then' discard
	everywhere await in_force=5
	expect drops c 'tcp dport=22'
	expect lets_in c 'tcp dport=22 src=198.51.100.1'
	withdraw ipv4 destination 0.0.0.0/0 protocol tcp
	everywhere await in_force=4 held=0
	expect lets_in c 'tcp dport=22'
}

# The controller is out of reach when BIRD returns, so the table is empty.
routes_outlast_a_restart_of_bird() {
	stop_bird a
	await a held=4
	in_client ip link set to-a nomaster
	start_bird a
	await a problem=null in_force=4 held=4
	expect drops a "$NTP" "$WEB6"
	in_client ip link set to-a master switch
	await a in_force=4 held=0
	expect drops a "$NTP" "$WEB6"
	same "$(sed -n '/ 4 held/,$ { /^routes: [0-3] in force/p }' a.log)" "" "gaps in the routes"
}

a_partition_is_outlasted_for_the_stated_time() {
	await c in_force=4 held=4
	expect drops c "$NTP"
	withdraw ipv6 destination 2001:db8::/32 port 443 tcp-flags S '&!A'
	await b in_force=3 held=0
	expect lets_in b "$WEB6"
	await c in_force=0 held=0
	expect lets_in c "$NTP"
	in_client ip link set to-c master switch
	await c in_force=3
	expect drops c "$NTP"
	expect lets_in c "$WEB6"
}

story_a_fleet_follows_its_controller() {
	type bird gobgpd >/dev/null 2>&1 || skip "no BIRD or gobgpd"
	make_hosts
	start_controller
	start_bird a
	start_bird b
	start_bird c 3
	start_follower a
	start_follower b
	start_follower c --hold 3
	everywhere await_session

	routes_reach_every_host
	a_more_specific_route_comes_first
	local_rules_win
	routes_outlast_a_restart_of_bird
	in_client ip link set to-c nomaster
	a_partition_is_outlasted_for_the_stated_time
	everywhere stop_follower
}

tell_stories "$@"

#!/bin/bash
# "follow" beside the local operator, on one host whose BIRD has static flow routes.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

readonly DISCARD='{ bgp_ext_community.add((generic, 0x80060000, 0)); }'
readonly FIVE_A_SECOND='{ bgp_ext_community.add((generic, 0x800c0000, 0x40a00000)); }'
readonly ONE_AN_HOUR='{ bgp_ext_community.add((generic, 0x800c0000, 0x3991a2b4)); }'
readonly SAMPLE_AND_MARK='{ bgp_ext_community.add((generic, 0x80070000, 2));
	bgp_ext_community.add((generic, 0x80090000, 46)); }'

# routes ROUTE...: gives BIRD these and no others, and starts it if need be.
routes() {
	type bird >/dev/null 2>&1 || skip "no BIRD"
	{
		echo 'router id 192.0.2.100; flow4 table four; flow6 table six;'
		echo 'protocol static own4 { flow4 { table four; };'
		printf 'route %s;\n' "${@//$'\n'/}" | sed -n '/^route flow4/p'
		echo '} protocol static own6 { flow6 { table six; };'
		printf 'route %s;\n' "${@//$'\n'/}" | sed -n '/^route flow6/p'
		echo '}'
	} >bird.conf
	if [[ -S bird.ctl ]]; then
		mentions "$(birdc -s bird.ctl configure)" reconfigured
	else
		bird -f -c bird.conf -s bird.ctl 2>bird.log &
		bird=$!
		wait_until test -S bird.ctl
	fi
}

follow() {
	touch log
	"$binary" follow --socket bird.ctl "$@" >>log 2>&1 &
	follower=$!
}

end() {
	kill "$1"
	wait "$1"
}

says() {
	[[ $(xdpcls follow --status 2>&1) == *$1* ]]
}

lists() {
	[[ $(xdpcls list) == *$1* ]]
}

given_a_place() {
	given_policy 'chain flowspec { }' 'jump flowspec' "$@"
}

story_a_route_keeps_its_counter_and_its_one_bucket() {
	local staying=("flow4 { dport 1; } $DISCARD" "flow4 { port 2; } $ONE_AN_HOUR")
	given_a_place
	routes "${staying[@]}"
	follow
	wait_until says '2 in force'
	is_dropped 'udp dport=1'
	passes 'udp dport=2'
	routes "flow4 { dst 10.0.0.0/8; } $FIVE_A_SECOND" "${staying[@]}"
	wait_until says '3 in force'
	is_dropped 'udp sport=2' 'udp dport=1'
	mentions "$(xdpcls stats)" ' 2 +[0-9]+ .*dport 1 drop'
	routes
	wait_until says '0 in force, 0 held'
	same "$(xdpcls list | grep -c 'chain flowspec')" 1 "the chains that are left"
}

story_routes_sample_and_mark() {
	given_a_place 'ip6 dscp ef drop'
	routes "flow6 { dst ::100/128 offset 112; dport 5060; } $SAMPLE_AND_MARK"
	follow
	wait_until says '1 in force'
	start_reader logged log --count 1
	is_dropped 'ip6 udp dport=5060'
	passes 'ip6 udp dport=5060 dst=2001:db8::101'
	wait $reader
	mentions "$(<logged)" 'flowspec: udp .*:5060'
}

story_routes_come_back_after_local_changes() {
	given_a_place
	routes "flow4 { dport 1; } $DISCARD"
	follow
	wait_until lists 'dport 1 drop'
	given_a_place 'udp dport 2 drop'
	wait_until lists 'dport 1 drop'
	is_dropped 'udp dport=1' 'udp dport=2'

	given_policy 'udp dport 3 drop'
	wait_until says "0 in force, 0 held, 1 waiting*no chain 'flowspec'"
	xdpcls rollback
	wait_until says '1 in force'
	is_dropped 'udp dport=1' 'udp dport=2'

	xdpcls unload
	wait_until says '1 waiting'
	given_a_place
	wait_until says '1 in force'
	is_dropped 'udp dport=1'
}

story_routes_share_a_large_policy_with_its_updates() {
	local blocked
	mapfile -t blocked < <(seq -f 'tcp sport %g drop' 10000 30000)
	given_a_place "${blocked[@]}"
	routes "flow4 { dport 1; } $DISCARD"
	follow
	wait_until says '1 in force'
	is_dropped 'udp dport=1'
	xdpcls update - <<<'add rule inet xdpcls rules udp dport 2 drop'
	routes "flow4 { dport 1; } $DISCARD" "flow4 { dport 3; } $DISCARD"
	wait_until says '2 in force'
	is_dropped 'udp dport=1' 'udp dport=2' 'udp dport=3' 'tcp sport=10000'
	mentions "$(xdpcls stats | grep flow4)" ' 2 +[0-9]+ .*dport 1 drop'
	routes "flow4 { dport 3; } $DISCARD"
	wait_until says '1 in force'
	passes 'udp dport=1'
}

# a_load_is_rolled_back_past_the_routes RULE...: further rules of both policies.
a_load_is_rolled_back_past_the_routes() {
	given_a_place 'udp dport 5 drop' "$@"
	is_dropped 'udp dport=5' 'udp dport=5'
	routes "flow4 { dport 1; } $DISCARD"
	follow
	wait_until says '1 in force'
	given_a_place 'udp dport 2 drop' "$@"
	wait_until lists 'dport 1 drop'
	routes "flow4 { dport "{3,4,6}"; } $DISCARD"
	wait_until says '3 in force'
	is_dropped 'udp dport='{2,3,4,6}

	xdpcls rollback
	wait_until lists 'dport 6 drop'
	passes 'udp dport='{1,2}
	mentions "$(xdpcls stats)" ' 2 +[0-9]+ .*dport 5 drop'
	is_dropped 'udp dport='{3,5}
	exits 2 xdpcls rollback
	mentions "$said" 'no earlier policy'
}

story_a_load_is_rolled_back_past_the_routes() {
	a_load_is_rolled_back_past_the_routes
}

story_a_large_load_is_rolled_back_past_the_routes() {
	a_load_is_rolled_back_past_the_routes "$(seq -f 'tcp sport %g drop' 600)"
}

story_routes_do_not_end_a_trial() {
	given_a_place
	routes "flow4 { dport 1; } $DISCARD"
	follow
	wait_until says '1 in force'
	policy trial.nft 'chain flowspec { }' 'jump flowspec' 'udp dport 2 drop'
	exits 0 xdpcls load trial.nft --confirm-within 600
	routes "flow4 { dport 3; } $DISCARD"
	wait_until lists 'dport 3 drop'
	xdpcls rollback
	wait_until lists 'dport 3 drop'
	passes 'udp dport=1' 'udp dport=2'
}

story_a_follower_takes_over_from_the_last() {
	given_a_place
	routes "flow4 { dport 1; } $DISCARD" "flow4 { dport 2; } $DISCARD"
	follow
	wait_until says '2 in force'
	exits 3 xdpcls follow --socket bird.ctl
	mentions "$said" 'has a follower already'
	exits 3 xdpcls follow --clear

	end "$follower"
	says 'stopped*2 in force'
	routes "flow4 { dport 1; } $DISCARD"
	is_dropped 'udp dport=2'
	follow
	wait_until says 'running*1 in force, 0 held'
	passes 'udp dport=2'

	end "$follower"
	end "$bird"
	follow
	wait_until says '1 in force, 1 held*cannot reach BIRD'
	is_dropped 'udp dport=1'
	end "$follower"
	xdpcls follow --clear
	passes 'udp dport=1'
	exits 2 xdpcls follow --status
}

story_routes_past_a_limit_are_refused() {
	given_policy 'table ip t { chain flowspec { }' \
		'chain in { type filter hook prerouting priority 0; jump flowspec; }; }'
	routes "flow4 { dport 2; } $DISCARD" "flow4 { dport 1; } $DISCARD" \
		"flow6 { dport 3; } $DISCARD" "flow4 { dport $(seq -s , 1000 1060); } $DISCARD"
	follow --max-routes 1
	wait_until says '1 in force, 0 held, 0 waiting, 3 refused'
	mentions "$(xdpcls follow --status)" 'dport 2; }: .*limit of routes' 'flow6 .*IP version' \
		'dport 1000,.*so long a route'
	is_dropped 'udp dport=1'
	passes 'udp dport=2' 'ip6 udp dport=3' 'udp dport=1000'
}

# A static route with an origin stands in for one from BGP.
story_an_offset_that_bird_misreads_is_refused() {
	local sent='{ bgp_origin = ORIGIN_IGP; bgp_ext_community.add((generic, 0x80060000, 0)); }'
	given_a_place
	routes "flow6 { dst ::100/128 offset 113; dport 1; } $sent" \
		"flow6 { dst ::100/128 offset 112; dport 2; } $sent"
	follow
	if [[ $(bird --version 2>&1) == *' 2.0.'* ]]; then
		wait_until says '1 in force*1 refused*offset 113*multiple of 8'
		passes 'ip6 udp dport=1'
	else
		wait_until says '2 in force*0 refused'
		is_dropped 'ip6 udp dport=1'
	fi
	is_dropped 'ip6 udp dport=2'
}

# The peer has a unicast route to only one of the two destinations.
story_a_route_that_fails_validation_is_refused() {
	type bird >/dev/null 2>&1 || skip "no BIRD"
	given_a_place
	give_addresses
	cat >peer.conf <<-END
		router id 192.0.2.1; flow4 table four; protocol device { }
		protocol static { ipv4; route 198.51.100.0/24 blackhole; }
		protocol static { flow4; route flow4 { dst 198.51.100.0/24; } $DISCARD;
			route flow4 { dst 203.0.113.0/24; } $DISCARD; }
		protocol bgp { local as 64513; neighbor 192.0.2.100 as 64512; connect delay time 1;
			ipv4 { import none; export all; }; flow4 { import none; export all; }; }
	END
	cat >bird.conf <<-END
		router id 192.0.2.100; flow4 table four; ipv4 table base4 { trie on; };
		protocol device { }
		protocol bgp { local as 64512; neighbor 192.0.2.1 as 64513; passive;
			ipv4 { table base4; import all; export none; };
			flow4 { import all; export none; validate on; base table base4; }; }
	END
	bird -f -c bird.conf -s bird.ctl &
	wait_until test -S bird.ctl
	in_client bird -f -c peer.conf -s peer.ctl &
	follow
	wait_until says "1 in force*1 refused*203.0.113.0/24*BIRD's validation"
	is_dropped 'udp dst=198.51.100.1'
	passes 'udp dst=203.0.113.1'
}

story_the_operator_chooses_the_chain_and_the_tables() {
	given_policy 'chain upstream { }' 'jump upstream'
	routes "flow4 { dport 1; } $DISCARD" "flow6 { dport 1; } $DISCARD"
	follow --chain upstream --table sixx
	wait_until grep -q "cannot read table 'sixx'" log
	end "$follower"
	follow --chain upstream --table six --json
	wait_until grep -q '"in_force": 1' log
	is_dropped 'ip6 udp dport=1'
	passes 'udp dport=1'
}

story_a_hung_bird_counts_as_gone() {
	given_a_place
	routes "flow4 { dport 1; } $DISCARD"
	follow
	wait_until says '1 in force'
	kill -STOP "$bird"
	wait_until says '1 in force, 1 held*timed out'
	is_dropped 'udp dport=1'
	kill -CONT "$bird"
	wait_until says '1 in force, 0 held'
}

# is_refused PATTERN OPTION...
is_refused() {
	exits 2 xdpcls follow --socket bird.ctl "${@:2}"
	mentions "$said" "$1" help:
}

story_a_wrong_place_is_refused() {
	is_refused 'no policy'
	given_policy 'chain idle { }' 'chain mine { udp dport 1 drop; }' 'jump mine'
	is_refused "no chain 'flowspec'"
	is_refused 'no rule jumps' --chain idle
	is_refused 'no rule jumps' --chain rules
	is_refused 'has a local rule' --chain mine
	is_refused 'letters, digits' --chain ../x
	is_refused 'letters, digits' --table "four' all"
	is_refused 'at most 200000' --max-routes 200001
	is_dropped 'udp dport=1'
}

story_the_unit_and_the_example_are_sound() {
	type bird systemd-analyze >/dev/null 2>&1 || skip "no BIRD or systemd-analyze"
	bird -p -c "$top/examples/fleet/bird.conf"
	mount -t tmpfs tmpfs /usr/local/bin
	ln -s "$binary" /usr/local/bin/xdpcls
	cp "$top"/packaging/*.service .
	exits 0 systemd-analyze verify ./xdpcls-follow.service
	[[ $said != *xdpcls* ]] || fail "$said"
}

tell_stories "$@"

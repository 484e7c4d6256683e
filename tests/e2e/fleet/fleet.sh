# shellcheck shell=bash
# A fleet of real daemons, for the stories and the demo. It needs lib.sh's scene, and leaves its
# sockets and logs in the working directory.
#
#	client namespace: gobgpd on 203.0.113.1, and the source of all traffic
#	    to-a, to-b, to-c  <- veth ->  in0 of hosts a, b and c: 203.0.113.11, .12 and .13
#
# Each host has a network namespace, a BIRD, a follower, and an instance with the host's name.
: "${top:?}" "${binary:?}" "${tools:?}"
hosts=(a b c)
declare -A host_number=([a]=11 [b]=12 [c]=13) bird_pid follower_pid

# at HOST COMMAND...
at() {
	nsenter --net="/run/host-$1" "${@:2}"
}

# xdpcls_at HOST COMMAND ARGUMENT...
xdpcls_at() {
	at "$1" "$binary" "$2" --name "$1" "${@:3}"
}

controller() {
	in_client gobgp --target "unix://$PWD/gobgpd.sock" "$@"
}

# announce ipv4|ipv6 COMPONENT... then ACTION...; withdraw ipv4|ipv6 COMPONENT...
announce() {
	controller global rib -a "$1-flowspec" add match "${@:2}"
}

withdraw() {
	controller global rib -a "$1-flowspec" del match "${@:2}"
}

# The last neighbour is for a speaker that feeds the controller in bulk.
start_controller() {
	local number
	{
		printf '[global.config]\nas = 64512\nrouter-id = "203.0.113.1"\n'
		printf 'local-address-list = ["203.0.113.1"]\n'
		for number in "${host_number[@]}" 99; do
			cat <<-END
				[[neighbors]]
				config = { neighbor-address = "203.0.113.$number", peer-as = 64512 }
				transport.config.passive-mode = true
				timers.config.idle-hold-time-after-reset = 1
				route-reflector.config = { route-reflector-client = true, route-reflector-cluster-id = "203.0.113.1" }
				afi-safis = [{ config.afi-safi-name = "ipv4-flowspec" }, { config.afi-safi-name = "ipv6-flowspec" }]
			END
		done
	} >gobgpd.toml
	in_client gobgpd -f gobgpd.toml --pprof-disable --api-hosts "unix://$PWD/gobgpd.sock" \
		>gobgpd.log 2>&1 &
	wait_until test -S gobgpd.sock
}

# start_bird HOST [BGP_HOLD_SECONDS]: the example's configuration, with one reflector and in a hurry.
start_bird() {
	sed -e "s/^router id .*/router id 203.0.113.${host_number[$1]};/" -e '/reflector2/d' \
		-e "s/hold time .*/hold time ${2:-30}; connect delay time 1;/" \
		-e 's/retry time .*/retry time 1;/; s/wait time .*/wait time 1, 1;/' \
		"$top/examples/fleet/bird.conf" >"$1.conf"
	nsenter --net="/run/host-$1" bird -f -c "$1.conf" -s "$1.ctl" >>"$1.bird.log" 2>&1 &
	bird_pid[$1]=$!
}

stop_bird() {
	kill "${bird_pid[$1]}"
	wait "${bird_pid[$1]}"
}

# start_follower HOST OPTION...
start_follower() {
	nsenter --net="/run/host-$1" "$binary" follow --name "$1" --socket "$1.ctl" "${@:2}" \
		>>"$1.log" 2>&1 &
	follower_pid[$1]=$!
}

stop_follower() {
	kill "${follower_pid[$1]}"
	wait "${follower_pid[$1]}"
}

make_hosts() {
	local host
	in_client ip link add switch up type bridge
	in_client ip address add 203.0.113.1/24 dev switch
	for host in "${hosts[@]}"; do
		touch "/run/host-$host"
		unshare --net="/run/host-$host" true
		in_client ip link add "to-$host" up master switch type veth peer name in0 \
			netns "/run/host-$host"
		at "$host" ip link set in0 up
		at "$host" ip address add "203.0.113.${host_number[$host]}/24" dev in0
		xdpcls_at "$host" load "$top/examples/fleet/policy.nft" --dev in0
	done
}

is_connected() {
	[[ $(birdc -s "$1.ctl" show protocols 2>&1) == *Established* ]]
}

# has HOST KEY=VALUE...: what "follow --status --json" says.
has() {
	local status pair
	status=$("$binary" follow --name "$1" --status --json 2>/dev/null) || return
	for pair in "${@:2}"; do
		[[ $("$tools/json_get" "${pair%=*}" <<<"$status") == "${pair#*=}" ]] || return
	done
}

everywhere() {
	local host
	for host in "${hosts[@]}"; do
		"$1" "$host" "${@:2}"
	done
}

# await HOST KEY=VALUE...
await() {
	wait_until has "$@"
}

await_session() {
	wait_until is_connected "$1"
}

# send HOST [OPTION]... FRAME...: prints "SENT ARRIVED" for each frame.
send() {
	at "$1" "$tools/traffic" -n /run/client -o "to-$1" -i in0 "${@:2}"
}

# drops HOST FRAME...; lets_in HOST FRAME...
drops() {
	[[ $(send "$@" | sort -u) == "1 0" ]]
}

lets_in() {
	[[ $(send "$@" | sort -u) == "1 1" ]]
}

#!/bin/bash
# "ct state" is answered by the kernel's connection tracking, with real connections.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(reflection flush began module dispatcher)
peers=(192.0.2.1 2001:db8::1)
selves=(192.0.2.100 2001:db8::100)
reflected=('udp sport=53 dport=4000' 'udp src=2001:db8::1 sport=53 dport=4000')
neighbours=('ether type arp accept' 'icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept')

given_stateful() {
	policy given.nft "$@"
	xdpcls load given.nft --conntrack --dev in0 "${options[@]}" 2>warnings || fail "$(<warnings)"
}
options=()

given_a_name_server() {
	give_addresses
	in_client "$tools/echo" serve 53
}

# gets OUTCOME ARGUMENT...: this host asks. client_gets: the client does.
gets() {
	same "$("$tools/echo" "${@:2}")" "$1" "asking ${*:2}"
}

client_gets() {
	same "$(in_client "$tools/echo" "${@:2}")" "$1" "the client's asking ${*:2}"
}

only_answers_get_in() {
	gets answered udp 192.0.2.1 53
	gets answered udp 2001:db8::1 53
	is_dropped "${reflected[@]}"
}

has_table() {
	[[ $(nft list tables) == *'inet xdpcls_default'* ]]
}

is_generated() {
	same "$(xdpcls status --json | "$tools/json_get" interfaces name=in0 path)" "$1" "the path"
}

story_reflection_stops_and_answers_get_in() {
	local skip_dispatcher path
	given_a_name_server
	for skip_dispatcher in '' 1; do
		[[ -z $skip_dispatcher ]] || export LIBXDP_SKIP_DISPATCHER=1
		for path in generated static; do
			[[ $path == static ]] && options=(--engine linear) || options=()
			given_stateful 'udp sport 53 ct state new drop' 'icmp type 3 ct state != related drop' \
				'icmpv6 type 1 ct state != related drop'
			is_generated $path
			only_answers_get_in
			gets refused udp 192.0.2.1 54
			gets refused udp 2001:db8::1 54
		done
		same "$(counter reasons reason=not-tracking packets)" 0 "misses with tracking off"
		xdpcls unload
		! has_table || fail "the table outlives the instance"
	done
}

story_the_lookup_sees_behind_tags_and_extension_headers() {
	local four='udp sport=53 dport=4000' six='udp src=2001:db8::1 sport=53 dport=4000' frames engine
	frames=("$four tags=1" "$four tags=2" "$four options=3" "$four fragment=0" "$six tags=2"
		"$six extension=60 extension=43" "$six extension=44 fragment=0"
		"$six extension=0 extension=60 extension=60 extension=60 extension=60 extension=60")
	given_a_name_server
	given_stateful 'udp sport 53 ct state != established drop'
	is_dropped "${frames[@]}"
	gets answered udp 192.0.2.1 53 4000
	gets answered udp 2001:db8::1 53 4000
	for engine in auto linear; do
		xdpcls load given.nft --conntrack --engine $engine
		passes "${frames[@]}"
		is_dropped "${frames[@]/4000/4001}"
	done
}

# Both count what arrives, by state, and drop nothing.
story_each_packet_of_real_connections_has_the_state_that_nftables_gives() {
	local states=(new established related) rules=() state index port
	given_a_name_server
	"$tools/echo" serve 80
	for state in "${states[@]}"; do
		rules+=("meta l4proto { tcp, udp } ct state $state counter")
	done
	rules[2]='ct state related counter'
	nft -f - <<-EOF
		table inet oracle {
			chain seen { type filter hook prerouting priority -150; $(printf '%s\n' "${rules[@]}")
			}
			chain moved { type nat hook prerouting priority -100; th dport 8080 meta l4proto { tcp, udp } redirect to :80; }
		}
	EOF
	for options in --engine={auto,linear}; do
		given_stateful "${rules[@]}"
		for index in 0 1; do
			gets answered tcp "${peers[index]}" 53
			gets refused tcp "${peers[index]}" 54
			gets refused udp "${peers[index]}" 54
			# The second round reopens a closed connection.
			for port in 80 80 8080 8080; do
				client_gets answered tcp "${selves[index]}" $port 5000
				client_gets answered udp "${selves[index]}" $port $((port + 5000))
			done
			client_gets refused udp "${selves[index]}" 81 5001
			client_gets refused udp "${selves[index]}" 81 5001
		done
	done
	wait_until counts_agree
}

counts_agree() {
	local rule got=() wanted
	wanted=$(nft list chain inet oracle seen | sed -n 's/.*packets \([0-9]*\).*/\1/p' | xargs)
	for rule in 1 2 3; do
		got+=("$(counter rules rule=$rule packets)")
	done
	[[ ${got[*]} == "$wanted" && " $wanted" != *' 0'* ]]
}

story_an_icmp_error_is_related_only_by_a_tracked_packet_of_its_receiver() {
	local four=4500001c0000000040110000 own=c0000264 peer=c0000201
	local six=6000000000102c40 own6=20010db8000000000000000000000100 peer6=20010db8000000000000000000000001
	local error='icmp type=3 code=4' error6='icmpv6 src=2001:db8::1 type=2' first=1100000100000007
	given_a_name_server
	given_stateful "${neighbours[@]}" 'ct state established,related accept' drop
	gets answered udp 192.0.2.1 53 4000
	gets answered udp 2001:db8::1 53 4000
	passes "$error payload=$four$own${peer}0fa00035" "$error6 payload=$six$own6$peer6${first}0fa00035"
	is_dropped "$error payload=$four$own${peer}0fa10035" "$error payload=$four$peer${own}00350fa0" \
		"icmp type=8 payload=$four$own${peer}0fa00035" "$error payload=$four$own" \
		"$error6 payload=$six$own6$peer6${first}0fa10035" "$error6 payload=$six$peer6$own6${first}00350fa0" \
		"$error6 payload=$six$own6${peer6}11000009000000070fa00035"
}

story_answers_get_in_after_a_flush_and_the_next_command_repairs_it() {
	given_a_name_server
	# A chain in the place of tracking's last hook must not be taken for it, nor hide it.
	policy last.nft 'table inet last { chain c { type filter hook postrouting priority 2147483647; }; }'
	nft -f last.nft
	given_stateful "${neighbours[@]}" 'ct state established accept' drop
	only_answers_get_in
	nft flush ruleset
	nft -f last.nft
	gets answered udp 192.0.2.1 53
	gets answered tcp 2001:db8::1 53
	is_dropped 'tcp flags=2'
	(($(counter reasons reason=not-tracking packets) > 0)) || fail "no miss was counted"
	exits 0 xdpcls status
	mentions "$said" 'xdpcls_default is gone' "run 'xdpcls attach in0'"

	exits 0 xdpcls attach in0
	mentions "$said" 'made again'
	only_answers_get_in
	exits 0 xdpcls status
	same "$said" '' "the warnings after the repair"
}

# Prints the echo of a line that the client sends once the file "go" exists.
idle_client() {
	# shellcheck disable=SC2016 # for the client's shell
	in_client bash -c 'exec 3<>"/dev/tcp/$0/22"; touch "open $0"
		until [[ -e go ]]; do sleep 0.02; done; echo hello >&3; timeout 20 cat <&3' "$1"
}

story_idle_connections_that_began_before_the_load_go_on() {
	local self clients=()
	give_addresses
	"$tools/echo" serve 22
	for self in "${selves[@]}"; do
		idle_client "$self" >>echoes &
		clients+=($!)
		wait_until test -e "open $self"
	done
	given_stateful "${neighbours[@]}" 'ct state established accept' drop
	touch go
	wait "${clients[@]}"
	same "$(xargs <echoes)" 'hello hello' "the echoes"
	is_dropped 'tcp dport=22 flags=16'
}

story_a_connection_that_the_firewall_does_not_track_gets_no_entry() {
	give_addresses
	"$tools/echo" serve 22
	nft -f - <<<'table inet raw { chain in { type filter hook prerouting priority raw; notrack; }
		chain out { type filter hook output priority raw; notrack; ct state new counter; }; }'
	idle_client 192.0.2.100 >/dev/null &
	wait_until test -e 'open 192.0.2.100'
	given_stateful 'udp sport 53 ct state new drop'
	same "$(</proc/sys/net/netfilter/nf_conntrack_count)" 0 "the entries"
}

# changes_leave_no_gap: a stateless policy and a stateful one take turns under traffic.
changes_leave_no_gap() {
	local leaked good arrived
	policy stateful.nft 'udp sport 53 ct state new drop' 'udp dport 7 ct state established drop'
	traffic -u stop sport=53 dport=7 >tally &
	wait_until frames_are_counted
	xdpcls load stateful.nft --conntrack
	is_generated generated
	xdpcls load given.nft
	has_table || fail "the policy kept for a rollback has no table"
	xdpcls rollback
	xdpcls load given.nft
	xdpcls load given.nft
	! has_table || fail "no policy needs the table"
	is_generated generated
	xdpcls load stateful.nft --conntrack --confirm-within 60
	xdpcls rollback
	! has_table || fail "the table outlives the trial"
	touch stop
	wait $!
	{ read -r _ leaked && read -r good arrived; } <tally
	same "$leaked" 0 "frames of the dropped flow that got through"
	same "$arrived" "$good" "frames of the passed flow that arrived"
}

story_a_stateful_policy_takes_over_under_the_dispatcher() {
	given_policy 'udp sport 53 drop'
	[[ $(xdp-loader status in0) == *xdp_dispatcher* ]] || skip "this kernel refuses the dispatcher"
	changes_leave_no_gap
}

story_a_stateful_policy_takes_over_a_direct_attachment() {
	export LIBXDP_SKIP_DISPATCHER=1
	given_policy 'udp sport 53 drop'
	changes_leave_no_gap
}

story_an_update_may_bring_the_first_test_of_state() {
	given_a_name_server
	given_stateful 'table netdev t { chain c { type filter hook ingress priority 0;' \
		"$(seq -f 'udp dport %g drop' 600)" '}; }'
	! has_table || fail "no rule needs the table"
	xdpcls update - <<<'add rule netdev t c udp sport 53 ct state new drop'
	only_answers_get_in
}

story_lost_state_is_recovered_with_the_lookup() {
	export LIBXDP_SKIP_DISPATCHER=1
	given_a_name_server
	given_stateful 'udp sport 53 ct state new drop'
	rm -r /run/xdpcls /sys/fs/bpf/xdpcls /sys/fs/bpf/xdp/globals
	only_answers_get_in
	xdpcls load given.nft --conntrack
	only_answers_get_in
	rm -r /run/xdpcls
	xdpcls unload
	! has_table || fail "the table outlives the instance"
}

story_each_namespace_that_is_filtered_gets_the_table() {
	policy given.nft 'udp sport 53 drop'
	in_client "$binary" load given.nft --dev out0
	nsenter --net=/run/client sleep infinity &
	policy given.nft 'udp sport 53 ct state new drop'
	wait_until test "/proc/$!/ns/net" -ef /run/client
	xdpcls load given.nft --conntrack
	same "$(in_client nft list tables)" 'table inet xdpcls_default' "the client's tables"
	same "$(nft list tables)" '' "the tables where nothing is filtered"
	xdpcls unload
	same "$(in_client nft list tables)" '' "the client's tables after the unload"
}

story_a_program_from_ip_link_is_replaced_or_says_that_it_cannot_look_up() {
	given_a_name_server
	ip link set dev in0 xdp obj "$top/build/xdpcls.bpf.o" sec xdp
	policy given.nft 'udp sport 53 ct state new drop'
	xdpcls load given.nft --conntrack
	only_answers_get_in

	ip -force link set dev in0 xdp obj "$top/build/xdpcls.bpf.o" sec xdp
	is_dropped "${reflected[@]}"
	same "$(counter reasons reason=no-lookup packets)" 2 "the faults"
	exits 0 xdpcls status
	mentions "$said" 'without the conntrack lookup' "run 'xdpcls attach in0'"
	xdpcls attach in0
	only_answers_get_in
}

story_a_linked_classifier_gets_no_stateful_policy() {
	ip link set dev in0 xdp obj "$top/build/examples/tally.bpf.o" sec xdp
	policy plain.nft 'udp dport 1 drop'
	policy stateful.nft 'udp sport 53 ct state new drop'
	xdpcls load plain.nft
	exits 2 xdpcls load stateful.nft --conntrack
	mentions "$said" 'in0 cannot ask' 'linked with the classifier'
	is_dropped dport=1
	passes sport=53
	! has_table || fail "the refused policy left its table"
}

# Prints the guest's modules from nf_conntrack on, in the order in which they were loaded.
tracking_modules() {
	printf '%s\n' /modules/*.ko | sed -n '/-nf_conntrack.ko/,$p'
}

remove_tracking_modules() {
	local file
	for file in $(tracking_modules | tac); do
		file=${file##*/[0-9][0-9][0-9]-}
		rmmod "${file%.ko}" 2>/dev/null || true
	done
	[[ ! -e /sys/module/nf_conntrack ]]
}

restore_tracking_modules() {
	local file
	for file in $(tracking_modules); do
		insmod "$file" 2>/dev/null || true
	done
}

story_only_a_stateful_policy_needs_the_module() {
	[[ -n ${VMTEST:-} ]] || skip "this kernel is no guest, so its modules must stay"
	trap restore_tracking_modules EXIT
	export LIBXDP_SKIP_DISPATCHER=1
	given_stateful 'udp sport 53 ct state new drop'
	policy plain.nft 'udp dport 1 drop'
	xdpcls load plain.nft
	xdpcls load plain.nft
	wait_until remove_tracking_modules

	exits 3 xdpcls load given.nft --conntrack
	mentions "$said" nf_conntrack modprobe
	is_dropped dport=1
	xdpcls unload
	xdpcls load plain.nft --conntrack --dev in0
	is_generated generated
	is_dropped dport=1
}

tell_stories "$@"

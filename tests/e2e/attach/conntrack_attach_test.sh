#!/bin/bash
# The program with the conntrack lookup, and the instance's table, come and go with the policy.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"
# shellcheck source=../conntrack.sh
source "$(dirname "$0")/../conntrack.sh"

guest_stories=(dispatcher module)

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

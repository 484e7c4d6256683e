#!/bin/bash
# Another XDP program, examples/bpf/tally.bpf.c, calls the classifier.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(verifies patches)
caller=$top/build/examples/tally.bpf.o

attach_the_caller() {
	ip link set dev in0 xdp obj "$caller" sec xdp
}

handle_of() {
	xdpcls list | sed -n "s/.*$1.* handle //p"
}

# Prints "PACKETS RULE ACTION".
tally() {
	"$top/build/examples/tally" | awk '{ sum[$2 " " $3] += $1 } END { for (key in sum) print sum[key], key }' | sort
}

# Sends packets down both paths, and leaves their like in the file "trace".
send_random_packets() {
	local frames=() protocols=(6 17) names=([6]=tcp [17]=udp) wraps=(tags=0 tags=1 tags=2) source port protocol
	for _ in {1..32}; do
		source=192.0.2.$((RANDOM % 6)) port=$((20 + RANDOM % 6)) protocol=${protocols[RANDOM % 2]}
		frames+=("${names[protocol]} src=$source dport=$port ${wraps[RANDOM % 3]}")
		echo "$source 192.0.2.100 40000 $port $protocol"
	done >trace
	arrived=$(traffic "${frames[@]}" | grep -c ' 1$')
}

agrees_with_test() {
	send_random_packets
	xdpcls list >listed.nft
	xdpcls test listed.nft trace --userspace >decisions
	same "$(tally)" "$(sort decisions | uniq -c | sed 's/^ *//' | sort)" "the tally after $1"
	same "$arrived" "$(grep -c accept decisions)" "the packets that arrived after $1"
}

story_a_deep_caller_verifies_well_under_the_limit() {
	local count
	"$tools/verifier_cost" "$tools/deep_caller.bpf.o" >costs 2>log || fail "$(tail -n 60 log)"
	read -r _ count <costs
	echo "note: the verifier explored $count instructions of the caller"
	((count > 0 && count <= 250000)) || fail "that is not within a quarter of its limit"
}

story_it_gets_the_same_rules_as_test() {
	local rules=('ip saddr 192.0.2.1 accept' 'tcp dport 22 drop' 'udp dport { 20, 23 } drop'
		'th dport 24 counter' 'ip saddr 192.0.2.4/31 th dport vmap { 24 : drop, 25 : accept }')
	RANDOM=${SEED:-1}
	attach_the_caller
	passes 'tcp dport=22'
	policy rules.nft "${rules[@]}"
	xdpcls load rules.nft
	agrees_with_test "a load"
	# Rules that move keep their ids, which then differ from their numbers.
	policy rules.nft 'tcp dport 21 drop' "${rules[2]}" "${rules[1]}" "${rules[0]}" 'policy drop'
	xdpcls load rules.nft
	agrees_with_test "a reload"
	xdpcls update - <<<'insert rule inet xdpcls rules ip saddr 192.0.2.3 accept'
	agrees_with_test "an update"
}

story_it_follows_the_patches_of_a_large_policy() {
	local insert='insert rule inet xdpcls rules'
	RANDOM=${SEED:-1}
	printf 'ip daddr 203.0.113.1 tcp dport %s drop\n' {1..600} >rules.nft
	printf '%s\n' 'udp dport 20-22 drop' 'tcp dport 22-24 drop' 'th dport 25 accept' >>rules.nft
	xdpcls load rules.nft
	attach_the_caller
	xdpcls update - <<<"$insert ip saddr 192.0.2.0/31 accept; $insert th dport 21 drop"
	compgen -G '/run/xdpcls/default/*.journal' >/dev/null || fail "the update made no patch"
	agrees_with_test "a patch"
	xdpcls update - <<<"delete rule inet xdpcls rules handle $(handle_of 'tcp dport 22-24')"
	agrees_with_test "a second patch"
}

story_monitoring_passes_what_the_action_would_drop() {
	policy rules.nft 'udp dport 1 drop' 'tcp dport 22 drop'
	xdpcls load rules.nft --monitor
	attach_the_caller
	passes 'tcp dport=22'
	same "$(tally)" "1 2 drop" "the tally"
	same "$(counter rules rule=2 packets)" 1 "the rule's counter"
}

story_xdpcls_leaves_the_caller_alone() {
	local id
	attach_the_caller
	id=$(program_on in0)
	policy rules.nft 'tcp dport 22 drop'
	xdpcls load rules.nft
	exits 3 xdpcls attach in0
	mentions "$said" tally_and
	xdpcls detach in0
	is_dropped 'tcp dport=22'
	xdpcls unload
	same "$(program_on in0)" "$id" "the program on in0"
	passes 'tcp dport=22'
}

tell_stories "$@"

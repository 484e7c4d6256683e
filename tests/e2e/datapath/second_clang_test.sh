#!/bin/bash
# The BPF objects of another compiler, which "make test-slow SECOND_CLANG=clang-19" builds.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(verify both_programs)
second=$top/build/$(basename "${SECOND_CLANG:-none}")
binary=$second/xdpcls

needs_a_second_clang() {
	[[ -n ${SECOND_CLANG:-} ]] || skip "set SECOND_CLANG to another compiler"
}

story_its_objects_verify() {
	local object program count
	needs_a_second_clang
	for object in xdpcls.bpf.o tools/deep_caller.bpf.o; do
		"$tools/verifier_cost" "$second/$object" >>costs 2>log || fail "$(tail -n 60 log)"
	done
	same "$(wc -l <costs)" 3 "the programs"
	while read -r program count; do
		echo "note: the verifier explored $count instructions of $program"
		((count > 0 && count <= 250000)) || fail "that is not within a quarter of its limit"
	done <costs
}

# The statements call each function that a generated program takes from bpf/runtime.bpf.c.
story_both_programs_filter() {
	needs_a_second_clang
	given_policy 'set seen { type ipv4_addr; flags dynamic, timeout; timeout 1h; }' \
		'tcp dport 22 drop' 'udp dport 1 limit rate over 1/hour burst 1 packets drop' \
		'udp dport 2 add @seen { ip saddr } log' 'udp dport 3 ip saddr @seen drop' \
		'udp dport 4 ip dscp set ef ether saddr set 02:00:00:00:00:09' \
		'ether saddr 02:00:00:00:00:09 ip dscp ef drop' '@th,64,16 0x1234 drop'
	mentions "$(xdpcls status --json)" '"path": "generated"'
	passes 'udp dport='{1,3,2}
	is_dropped 'tcp dport=22' 'udp dport='{1,3,4}
	ip -force link set dev in0 xdp obj "$second/xdpcls.bpf.o" sec xdp
	passes 'udp dport=2'
	is_dropped 'tcp dport=22' 'udp dport='{1,3,4}
}

story_its_conntrack_lookup_runs() {
	needs_a_second_clang
	policy given.nft 'udp sport 53 ct state new drop'
	xdpcls load given.nft --conntrack --dev in0
	mentions "$(xdpcls status --json)" '"path": "generated"'
	is_dropped 'udp sport=53'
}

story_its_generated_programs_agree_with_the_tables() {
	needs_a_second_clang
	"$second/generated_test" every_construct >log || fail "$(<log)"
	mentions "$(<log)" '^ok '
}

story_bench_replays_with_its_object() {
	needs_a_second_clang
	policy rules.nft 'tcp dport 22 drop' 'udp dport 53 drop'
	exits 0 xdpcls bench rules.nft --engine auto,linear
}

tell_stories "$@"

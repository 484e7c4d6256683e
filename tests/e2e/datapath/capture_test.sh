#!/bin/bash
# "capture" samples packets with their verdicts, and changes nothing about the policy.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

given_rules() {
	given_policy 'udp dport 1 drop' 'udp dport 2 accept' 'udp dport 3 drop'
}

# shown FILE: the lines without their times and sizes.
shown() {
	cut -d ' ' -f 2- "$1" | sed 's/, [0-9]* bytes//'
}

has_lines() {
	(($(wc -l <"$1") >= $2))
}

# Ends a reader once it has printed all that came before a last packet, whose port is 77.
drain() {
	until grep -q '"dport": 77' "$1"; do
		traffic -c 200 dport=77 >/dev/null
	done
	kill "$reader"
	wait "$reader"
}

# estimate_holds FILE PATTERN PACKETS: the weights of the matching samples are within a tenth.
estimate_holds() {
	local sum
	sum=$(grep -v '"dport": 77' "$1" | grep -E "$2" |
		awk -F '"weight": ' '{ sum += $2 } END { print sum + 0 }')
	((sum * 10 > $3 * 9 && sum * 10 < $3 * 11)) || fail "/$2/: estimated $sum of $3 packets"
}

samplers_active() {
	bpftool map dump pinned /sys/fs/bpf/xdp/globals/xdpcls_readers -j | "$tools/json_get" 0 value 0
}

a_packet_ends_the_sampling() {
	is_dropped dport=1
	[[ $(samplers_active) == 0x00 ]]
}

story_each_reader_gets_the_packets_that_it_asks_for() {
	given_rules
	link_pair in1 out1
	xdpcls attach in1
	is_dropped 'dport=1 sport=9'
	start_reader all capture --count 5
	start_reader accepted capture --verdict accept --count 2
	start_reader third capture --rule 3 --count 1
	start_reader other capture --dev in1 --count 1
	start_reader matched capture --count 1 --json ip6 and 'dst port 4'
	traffic dport=1 dport=2 dport=3 'ip6 dport=4' >/dev/null
	from=out1 to=in1 is_dropped 'tcp cut=10'
	wait
	diff <(shown all) - <<-END
		in0 drop rule 1: udp 192.0.2.1:40000 > 192.0.2.100:1
		in0 accept rule 2: udp 192.0.2.1:40000 > 192.0.2.100:2
		in0 drop rule 3: udp 192.0.2.1:40000 > 192.0.2.100:3
		in0 accept: udp [2001:db8::1]:40000 > [2001:db8::100]:4
		$(shown other)
	END
	mentions "$(shown other)" '^in1 drop: tcp 192.0.2.1'
	same "$(shown accepted)" "$(shown all | grep accept)" "the accepted packets"
	same "$(shown third)" "$(shown all | grep 'rule 3')" "the packets of rule 3"
	mentions "$(<matched)" '"rule": 0, "iif": "in0", "verdict": "accept", "weight": 1, .*"dport": 4'
}

story_every_program_and_mode_is_sampled() {
	given_rules
	start_reader samples capture --count 4 udp port 3
	is_dropped dport=3
	xdpcls load given.nft --monitor
	passes dport=3
	xdpcls load given.nft
	xdpcls load given.nft --confirm-within 600
	is_dropped dport=3
	xdpcls confirm
	xdpcls detach in0
	ip link set in0 xdp object "$top/build/xdpcls.bpf.o" section xdp
	is_dropped dport=3
	wait $reader
	same "$(shown samples | uniq -c | xargs)" "4 in0 drop rule 3: udp 192.0.2.1:40000 > 192.0.2.100:3" "the samples"
}

story_rule_numbers_follow_a_reload() {
	given_rules
	start_reader samples capture --count 2
	is_dropped dport=3
	wait_until has_lines samples 1
	given_policy 'udp dport 3 drop'
	is_dropped dport=3
	wait $reader
	same "$(grep -o 'rule .' samples | xargs)" "rule 3 rule 1" "the rules"
}

story_a_shadows_differences_are_shown() {
	given_rules
	start_reader samples capture --shadow --count 2
	policy next.nft 'udp dport 1 drop' 'udp dport 9 drop' 'udp dport 2 drop'
	xdpcls load next.nft --shadow
	traffic dport=1 dport=2 dport=4 dport=3 >/dev/null
	wait $reader
	diff <(shown samples) - <<-END
		in0 accept rule 2: udp 192.0.2.1:40000 > 192.0.2.100:2, shadow: drop rule 3
		in0 drop rule 3: udp 192.0.2.1:40000 > 192.0.2.100:3, shadow: accept
	END
}

story_a_capture_has_verdicts_in_its_comments() {
	given_rules
	start_reader nothing capture --count 2 --pcap two.pcapng
	traffic 'dport=1 length=1001' 'dport=2 length=61' >/dev/null
	wait $reader
	same "$(grep -ao 'xdpcls verdict[a-z0-9= ]*' two.pcapng | xargs)" \
		"xdpcls verdict=drop rule=1 weight=1 iif=in0 xdpcls verdict=accept rule=2 weight=1 iif=in0" "the comments"
	command -v tcpdump >/dev/null || skip "needs tcpdump"
	mentions "$(tcpdump -enr - <two.pcapng 2>&1)" 'length 1001: .*192.0.2.100.1:' 'length 61: .*192.0.2.100.2:'
}

# Every fourth packet would always be of the same kind.
story_a_rhythm_and_pairs_of_fragments_do_not_bias_the_sample() {
	given_rules
	start_reader samples capture --every 4 --json
	traffic -c 10000 dport=1 dport=2 'dport=3 fragment=0' 'fragment=8 src=192.0.2.9' >/dev/null
	drain samples
	for kind in '"dport": '{1,2,3} 192.0.2.9; do
		estimate_holds samples "$kind" 10000
	done
}

story_a_flood_is_thinned_and_hides_no_rare_rule() {
	local flood
	given_policy 'udp dport 3 drop' drop
	start_reader rare capture --rule 1 --count 1
	start_reader samples capture --json
	traffic -c 150000 dport=1 dport=2 >/dev/null &
	flood=$!
	wait_until has_lines samples 2000
	is_dropped dport=3
	wait $flood
	drain samples
	mentions "$(<rare)" 'drop rule 1: .*:3, [0-9]+ bytes$'
	! has_lines samples 100000 || fail "a third of the flood was sampled"
	estimate_holds samples '"dport": [12]' 300000
	same "$(<samples.said)" "" "the warnings"
}

story_sampling_stops_with_its_reader() {
	given_rules
	start_reader samples capture
	same "$(samplers_active)" 0x01 "the active samplers"
	kill $reader
	wait $reader
	same "$(samplers_active)" 0x00 "the active samplers after an exit"

	start_reader samples capture
	disown $reader
	kill -KILL $reader
	wait_until a_packet_ends_the_sampling
}

story_bad_requests_are_refused() {
	exits 2 xdpcls capture
	given_rules
	exits 2 xdpcls capture --rule 9
	mentions "$said" 'no rule 9'
	exits 2 xdpcls capture udp prot 53
	mentions "$said" "'udp prot 53'"
	exits 2 xdpcls capture --verdict maybe
	exits 2 xdpcls capture --every 0
	exits 2 xdpcls capture --dev absent0
	exits 2 xdpcls capture --json --pcap out.pcapng
	exits 3 xdpcls capture --pcap /dev/full
}

guest_stories=(each_reader every_program)
tell_stories "$@"

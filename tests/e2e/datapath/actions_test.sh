#!/bin/bash
# Limits, dynamic sets, marking, forwarding and logging, on real traffic. See lib.sh for the scene.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(every_action packets_clear_away credit_pays)
ingress='chain c { type filter hook ingress device in0 priority 0;'

now_us() {
	echo "${EPOCHREALTIME/[.,]/}"
}

# rule_passes RULE COUNT: true once the rule has counted more than that.
rule_passes() {
	(($(counter rules "rule=$1" packets) > $2))
}

has_elements() {
	(($(counter sets 0 elements) == $1))
}

# A veth takes a redirected frame only if its far end has a program.
given_exit() {
	link_pair in1 out1
	in_client ip link set out1 xdp obj "$tools/other.bpf.o" sec xdp
}

frames_out_of_exit() {
	in_client grep out1: /proc/self/net/dev | awk '{ print $3 }'
}

story_every_action_works_on_the_wire() {
	given_exit
	given_policy "table netdev t { set seen { type ipv4_addr; flags dynamic; size 1; }; $ingress" \
		'udp dport 1 limit rate over 1/hour burst 2 packets drop' \
		'udp dport 2 add @seen { ip saddr } drop' \
		'udp dport 3 ip dscp set ef log prefix "out" fwd to in1' \
		'udp dport 4 ip saddr @seen drop' '}' '}'
	same "$(traffic -c 5 dport=1)" "5 2" "sent and arrived under a limit"
	start_reader logged log --count 1
	is_dropped dport=2 dport=3 dport=4
	passes 'dport=2 src=192.0.2.2' 'dport=4 src=192.0.2.2'
	same "$(frames_out_of_exit)" 1 "frames forwarded"
	wait $reader
	mentions "$(<logged)" 'in0 rule 3: out .* 192.0.2.1:40000 > 192.0.2.100:3,'
}

# limit_holds RATE BURST ERROR
# The first packet comes between "before" and "started". The bucket is seen empty after "ending",
# and the last packet comes before "after". So the bounds hold however slow the machine is.
# The senders must outrun the rate, and CPUs take no credit below 10,000 packets a second. So the
# senders run at the highest priority, which a busy machine cannot starve.
limit_holds() {
	local rate=$1 burst=$2 error=$3 senders=() cpu before started ending after passed least most
	given_policy "limit rate $rate/second burst $burst packets accept" drop
	before=$(now_us)
	for cpu in $(taskset -pc $$ | sed 's/.*: //' | grep -oE '[0-9]+' | head -n 4); do
		nice -n -20 taskset -c "$cpu" \
			"$tools/traffic" -n /run/client -o out0 -i in0 -u stop udp >/dev/null &
		senders+=($!)
	done
	wait_until rule_passes 1 0
	started=$(now_us)
	wait_until rule_passes 1 $((burst + ${LIMIT_SECONDS:-2} * rate))
	ending=$(now_us)
	wait_until rule_passes 2 "$(counter rules rule=2 packets)"
	touch stop
	wait "${senders[@]}"
	after=$(now_us)
	passed=$(($(counter rules rule=1 packets) - burst))
	least=$(((ending - started) * rate / 1000000 - error)) most=$(((after - before) * rate / 1000000 + 1))
	echo "note: of $(counter total packets) frames, $passed passed after the burst; the time allows $least to $most"
	((passed >= least && passed <= most)) || fail "the limit did not hold"
}

story_a_limit_holds_with_every_cpu_sending() {
	limit_holds 2000 4000 1
}

story_a_limit_holds_with_credit_on_every_cpu() {
	limit_holds 20000 40000 $((2 * 40000 / 32))
}

story_credit_pays_for_packets_and_ends_with_its_rate() {
	local rule='udp dport 1 limit name each accept'
	given_policy 'limit each { rate 1000000/second burst 1000000 packets }' "$rule" 'udp dport 1 drop'
	same "$(traffic -c 250 dport=1)" "250 250" "sent and arrived"
	given_policy 'limit each { rate 1/hour burst 2 packets }' "$rule" 'udp dport 1 drop'
	same "$(traffic -c 5 dport=1)" "5 2" "sent and arrived at the lower rate"
}

# takes_two FIRST: once the set's elements have expired, packets add two from that host on.
takes_two() {
	wait_until has_elements 0
	is_dropped "src=192.0.2.$1 dport=23" "src=192.0.2.$(($1 + 1)) dport=23"
}

story_packets_clear_away_expired_elements_whoever_added_them() {
	local set='set bans { type ipv4_addr; flags dynamic, timeout; timeout 300ms; size 2;'
	local rules=('udp dport 1 ip saddr @bans drop' 'udp dport 23 add @bans { ip saddr } drop')
	given_policy "$set elements = { 10.0.0.1, 10.0.0.2 } }" "${rules[@]}"
	takes_two 10
	takes_two 20
	wait_until has_elements 0
	xdpcls add bans 10.0.0.3 10.0.0.4
	takes_two 30
	wait_until has_elements 0
	xdpcls update - <<<'add element inet xdpcls bans { 10.0.0.5, 10.0.0.6 }'
	takes_two 40

	given_policy "$set }" "${rules[0]}"
	same "$(find /sys/fs/bpf -name 'queue-*')" "" "the queues of a set that no packet adds to"
	wait_until has_elements 0
	xdpcls add bans 10.0.0.7 10.0.0.8
	given_policy "$set }" "${rules[@]}"
	takes_two 50
	rm /sys/fs/bpf/xdpcls/default/queue-*
	takes_two 60
	[[ -n $(find /sys/fs/bpf -name 'queue-*') ]] || fail "the queue was not made anew"
}

story_a_pending_update_may_begin_to_add_elements() {
	given_policy 'set bans { type ipv4_addr; flags dynamic, timeout; timeout 300ms; size 2; }' \
		'udp dport 1 ip saddr @bans drop' "$(seq -f 'ip daddr 203.0.113.1 tcp dport %g drop' 520)"
	xdpcls add bans 10.0.0.1 10.0.0.2
	xdpcls update - <<<'add rule inet xdpcls rules udp dport 23 add @bans { ip saddr } drop'
	takes_two 10
}

# The commands leave more stale entries than the queue has room for.
story_deleting_by_command_makes_room_at_once() {
	local round
	given_policy 'set bans { type ipv4_addr; flags dynamic, timeout; timeout 1h; size 100; }' \
		'udp dport 23 add @bans { ip saddr } drop'
	for round in {1..6}; do
		xdpcls add bans "10.0.$round."{1..100}
		passes 'src=192.0.2.9 dport=23'
		xdpcls del bans "10.0.$round."{1..100}
		is_dropped 'src=192.0.2.9 dport=23'
		xdpcls del bans 192.0.2.9
	done
}

story_a_reload_keeps_buckets_and_elements() {
	local set='set bans { type ipv4_addr; flags dynamic; elements = { 192.0.2.8 }'
	local rules=('ip saddr @bans drop' 'udp dport 23 add @bans { ip saddr } drop'
		'udp dport 1 limit rate over 1/hour burst 3 packets drop')
	given_policy "$set; }" "${rules[@]}"
	same "$(traffic -c 2 dport=1)" "2 2" "sent and arrived"
	is_dropped 'src=192.0.2.7 dport=23' src=192.0.2.7 src=192.0.2.8

	given_policy "$set; }" 'udp dport 5 drop' "${rules[@]}"
	same "$(traffic -c 2 dport=1)" "2 1" "sent and arrived after a reload"
	is_dropped src=192.0.2.7 src=192.0.2.8

	given_policy "${set/.8/.9}; size 10; }" "${rules[@]}"
	is_dropped src=192.0.2.7 src=192.0.2.9
	passes src=192.0.2.8
	mentions "$(xdpcls stats)" 'set bans: 2 of 10 elements'

	given_policy 'udp dport 5 drop'
	same "$(find /sys/fs/bpf -name 'store-*' -o -name 'queue-*')" "" "the stores of a policy that needs none"
	given_policy "$set; }" "${rules[@]}"
	passes src=192.0.2.7
}

story_rules_share_a_named_counter_across_reloads() {
	given_policy 'counter web {}' 'tcp dport 80 counter name web' 'tcp dport 443 counter name web'
	passes 'tcp dport=80' 'tcp dport=443' 'tcp dport=22'
	given_policy 'counter mail {}' 'counter web {}' 'tcp dport 8080 counter name web drop'
	is_dropped 'tcp dport=8080'
	same "$(counter counters 1 counter) $(counter counters 1 packets)" "web 3" "the counter"
	mentions "$(xdpcls stats)" 'counter +- +0 +0 +mail'
}

story_an_element_expires_with_no_daemon() {
	given_policy 'set bans { type ipv6_addr; flags dynamic, timeout; }' \
		'udp dport 1 add @bans { ip6 saddr timeout 200ms } drop' \
		'udp dport 2 add @bans { ip6 saddr timeout 1h } drop' 'ip6 saddr @bans drop'
	is_dropped 'src=2001:db8::1 dport=1' 'src=2001:db8::2 dport=2'
	wait_until has_elements 1
	passes src=2001:db8::1
	is_dropped src=2001:db8::2
}

story_forwarding_needs_its_device_only_to_load() {
	given_policy 'udp dport 1 drop'
	policy fwd.nft "table netdev t { $ingress" 'udp dport 3 fwd to in1' '}' '}'
	exits 2 xdpcls load fwd.nft
	mentions "$said" "^fwd.nft:2: .*no interface 'in1'" help:
	is_dropped dport=1
	same "$(echo 1 2 3 3 17 | xdpcls test fwd.nft -)" "1 redirect" "the answer of test"

	given_exit
	xdpcls load fwd.nft
	same "$(traffic -c 7 dport=3)" "7 0" "sent and arrived"
	same "$(frames_out_of_exit) $(counter rules rule=1 packets)" "7 7" "forwarded and counted"
}

story_the_log_is_text_or_json_or_a_capture() {
	given_policy $'ip dscp set af41 log prefix "a\\b\t%s" drop' 'meta nfproto ipv6 log'
	start_reader json log --json --count 1
	start_reader text log --count 3
	is_dropped 'tcp dport=22'
	start_reader one.pcap log --count 1 --pcap -
	is_dropped 'tags=1 length=1000'
	passes 'ip6 dport=53'
	wait
	same "$("$tools/json_get" prefix <json)" $'a\\b\t%s' "the prefix"
	mentions "$(<text)" 'rule 2: .* \[2001:db8::1\]:40000 > \[2001:db8::100\]:53'

	command -v tcpdump >/dev/null || skip "needs tcpdump"
	said=$(tcpdump -venr - <one.pcap 2>&1)
	mentions "$said" 'length 1000: vlan' 'tos 0x88'
	[[ $said != *'bad cksum'* ]] || fail "marking broke the checksum: $said"
}

story_a_log_heeds_its_options_or_says_that_it_does_not() {
	given_policy 'udp dport 1 log level info' 'udp dport 2 log group 7 snaplen 28'
	start_reader text log --count 1
	passes 'udp dport=1'
	start_reader json log --json --count 1
	start_reader nothing log --count 1 --pcap cut.pcap
	passes 'udp dport=2 length=200'
	wait
	mentions "$(<text)" 'bytes, level info$'
	same "$("$tools/json_get" group <json)" 7 "the group"
	same "$(stat -c %s cut.pcap)" $((24 + 16 + 14 + 28)) "the size of the capture"
	mentions "$(xdpcls list)" 'log level info' 'log group 7 snaplen 28'

	policy idle.nft 'log flags all' 'log group 1 queue-threshold 9 snaplen 1500'
	mentions "$(xdpcls load idle.nft 2>&1)" "'flags'" "'queue-threshold'" "'snaplen'"
}

story_samples_that_miss_the_ring_are_counted() {
	local rules logged lost
	mapfile -t rules < <(printf 'log prefix "%s"\n' {1..30})
	given_policy "${rules[@]}"
	start_reader samples log
	kill -STOP $reader
	same "$(traffic -c 100 udp)" "100 100" "sent and arrived"
	kill -CONT $reader
	logged=$(counter events 0 packets) lost=$(counter events 2 packets)
	((lost > 0 && logged + lost == 3000)) || fail "$logged were logged and $lost lost"
	wait_until awk -v n="$logged" 'END { exit NR != n }' samples
}

story_test_goes_by_the_clock_of_the_capture() {
	local where
	given_policy log
	start_reader nothing log --count 3 --pcap three.pcap
	passes udp udp
	sleep 0.3
	passes udp
	wait $reader
	policy slow.nft 'limit rate 4/second burst 1 packets accept'
	for where in --userspace --iif=in0; do
		same "$(xdpcls test slow.nft three.pcap $where | sed -n '1p;3p' | xargs)" "1 accept 1 accept" \
			"the verdicts with $where"
	done
}

story_a_log_reader_follows_reloads_and_sees_no_old_packets() {
	given_policy 'log prefix "old: "'
	passes udp
	given_policy 'udp dport 1 drop'
	start_reader samples log --count 1
	mentions "$(<samples.said)" 'logs nothing'
	given_policy 'log prefix "new: "'
	passes udp
	wait $reader
	mentions "$(<samples)" 'rule 1: new: '
}

tell_stories "$@"

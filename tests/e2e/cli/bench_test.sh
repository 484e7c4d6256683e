#!/bin/bash
# "xdpcls bench" measures engines in the kernel and leaves nothing behind.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(draws_packets)

# value KEY: of the first row of the report.
value() {
	"$tools/json_get" 0 "$1" <report
}

story_draws_packets_that_the_rules_match() {
	policy rules 'set few { type ipv4_addr; elements = { 192.0.2.7, 198.51.100.9 } }' \
		'ip saddr @few udp dport 53 drop' 'ip6 daddr 2001:db8::/32 tcp dport 22 drop' \
		'icmp type echo-request drop' 'tcp flags == fin drop' 'ip dscp 46 accept'
	xdpcls bench rules --engine linear --json >report
	same "$(value matched)" 32768 "packets that a rule decided"
	(($(value ns_per_packet) > 0)) || fail "no time was measured: $(<report)"
	same "$(find /sys/fs/bpf -mindepth 1 ! -name '*.debug')" "" "what was pinned"
}

story_takes_packets_from_a_file() {
	policy rules 'udp dport 53 drop' 'tcp dport 22 drop' 'tcp dport 23 drop'
	printf '%s\n' '1 2 3 53 17' '::1 ::2 3 23 6' '1 2 3 80 6' >trace
	xdpcls bench - --engine auto --engine linear --packets trace --csv <rules >report 2>progress
	mentions "$(<progress)" '\[2/2\] linear' '2 engines gave the same rules'
	same "$(cut -d, -f 1,7,9,10 report | xargs)" \
		'engine,packets,matched,disagreements auto,3,2,0 linear,3,2,0' "the CSV"
}

story_a_refusal_is_a_row_and_the_plot_escapes_names() {
	policy 'a<b&c' 'udp sport 1-65534 udp dport 1-65534 drop'
	xdpcls bench 'a<b&c' --engine tcam,expand=1000,tcam,expand=1 --max-memory 16K \
		--plot plot.svg >report
	mentions "$(<report)" '^tcam,expand=1000 +refused: .*needs at least' '^tcam,expand=1 +[0-9]'
	mentions "$(<plot.svg)" '>a&#60;b&#38;c<' '>tcam,expand=1<' '1 refused'
	exits 2 xdpcls bench 'a<b&c' --engine linear --max-memory 1
}

story_bad_usage_is_refused_before_any_work() {
	policy rules 'tcp dport 22 drop'
	policy typo 'tcp dprot 22 drop'
	: >empty
	xdpcls compile rules -o image
	exits 2 xdpcls bench rules --engine linear,nonesuch
	mentions "$said" "^xdpcls: error: unknown engine 'nonesuch'"
	exits 2 xdpcls bench rules --engine linear,binth=8
	exits 2 xdpcls bench rules --engine linear,
	exits 2 xdpcls bench rules --json --csv
	exits 2 xdpcls bench rules --packets empty
	exits 2 xdpcls bench image
	exits 2 xdpcls bench typo
	mentions "$said" '^typo:1:'
}

tell_stories "$@"

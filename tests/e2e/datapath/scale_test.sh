#!/bin/bash
# An attachment takes policies of any size. The sanitizers would only slow these down.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

binary=$top/build/xdpcls
guest_stories=(rules_grow frame_behind)

story_rules_grow_under_one_attachment() {
	local size sizes=(100 1000 1000000)
	[[ -z ${VMTEST:-} ]] || sizes=(100 1000 10000)
	given_policy 'policy accept'
	for size in "${sizes[@]}"; do
		awk -v size="$size" 'BEGIN { for (i = size - 1; i >= 0; i--)
			printf "ip saddr 10.%d.%d.%d udp dport %d drop\n",
				i / 32768, i / 128 % 256, i % 128 * 2, 27015 + i % 7 }' >many.nft
		xdpcls load many.nft
		is_dropped 'src=10.0.0.0 dport=27015' 'src=10.0.0.2 dport=27016'
		passes 'src=10.0.0.1 dport=27015' 'src=10.0.0.2 dport=27015'
	done
}

# hosts_of OCTET: so many rules that a frame's count is left to the CPU's next one.
hosts_of() {
	awk -v octet="$1" 'BEGIN { for (i = 0; i < 3000; i++)
		printf "ip saddr %d.0.%d.%d udp dport %d drop\n", octet, i / 100, i % 100 * 2, i % 7 + 9 }' >"$1.nft"
	xdpcls compile "$1.nft" -o "$1.image" >/dev/null
}

rules_that_counted() {
	xdpcls stats | awk '$1 + 0 && $3 { print $1, $3, $4 }'
}

story_counts_are_exact_though_a_frame_behind() {
	local octet
	for octet in 10 11 12; do hosts_of $octet; done
	xdpcls load 10.image --dev in0
	is_dropped src=10.0.0.0 src=10.0.21.0 'src=10.0.21.0 length=1014'
	same "$(rules_that_counted | xargs)" "1 1 28 2101 2 1028" "the counts"

	# The third policy takes the counters of the first, to which the last frame is still owed.
	xdpcls load 11.image
	xdpcls load 11.image
	xdpcls load 12.image
	same "$(rules_that_counted)" "" "the counts of new rules"
	is_dropped src=12.0.0.0
	same "$(rules_that_counted)" "1 1 28" "the counts after one frame"
}

story_a_count_never_falls_under_traffic() {
	local before=0 now sent round
	hosts_of 10
	xdpcls load 10.image --dev in0
	traffic -u stop src=10.0.21.0 >tally &
	for round in {1..40}; do
		now=$(counter rules rule=2101 packets)
		((now >= before)) || fail "reading $round fell from $before to $now"
		before=$now
	done
	touch stop
	wait $!
	read -r sent _ <tally
	same "$(rules_that_counted)" "2101 $sent $((sent * 28))" "the counts"
}

story_long_ipv6_lists_load() {
	local size sizes=(20000 40000 1000000)
	for size in "${sizes[@]}"; do
		awk -v size="$size" 'BEGIN { print "ip6 saddr {"
			for (i = size - 1; i > 0; i--)
				printf "2001:db8:%x:%x::/64,\n", i / 1000, i % 1000 * 2
			print "2001:db8::/64 } drop" }' >list.nft
		xdpcls load list.nft --dev in0
		is_dropped src=2001:db8:{:77,13:7ce::1}
		passes src=2001:db8:{0:1::,13:7cf::1}
	done
}

tell_stories "$@"

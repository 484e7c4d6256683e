#!/bin/bash
# Swaps, updates, trials, rollbacks and kills for SOAK_SECONDS, under traffic from two CPUs: no frame
# is misjudged or miscounted, and the maps take what they took at the start.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(soak)
binary=$top/build/xdpcls

# Both judge the two flows alike, by opposite defaults and with different kinds of maps. Updates
# patch the first, which is large, and compile the second again.
write_policies() {
	local bad='ip saddr 192.0.2.2 drop' good='ip saddr 192.0.2.1 accept'
	local set='set others { type ipv4_addr; flags interval; auto-merge; }'
	policy 0.nft "$set" "$bad" "$good" 'tcp dport 22 limit rate over 9/second drop' \
		'ip saddr @others drop' "$(printf 'tcp dport %s drop\n' {1000..1600})"
	policy 1.nft "$set" 'meta l4proto icmpv6 accept' "$good" "$bad" 'ip saddr @others accept' \
		'policy drop'
	policy empty.nft 'flush set inet xdpcls others'
	xdpcls compile 0.nft -o 0.image
	xdpcls compile 1.nft -o 1.image --engine pstss
}

# Prints "MAPS BYTES" with the same policy in force each time.
memory_at_rest() {
	xdpcls update empty.nft
	xdpcls load 0.image 2>/dev/null
	"$tools/map_memory" /sys/fs/bpf/xdp/globals/xdpcls_* /sys/fs/bpf/xdpcls/default/*
}

# Each sends the flows through a patch. A packet that saw half of one would be misjudged.
write_update() {
	local chain='inet xdpcls rules'
	case $((RANDOM % 3)) in
	0) policy update.nft "insert rule $chain ip saddr 192.0.2.0/24 udp sport $((RANDOM % 999)) drop" \
		"insert rule $chain counter" ;;
	1) policy update.nft "add rule $chain ip saddr 192.0.2.1 udp sport 40000 drop" ;;
	2) policy update.nft "insert rule $chain ip saddr 192.0.2.2 udp sport 40000 accept" \
		"insert rule $chain ip saddr 192.0.2.1 udp sport 40000 drop" \
		"delete rule $chain index 0" "replace rule $chain index 0 udp dport 9 counter" ;;
	esac
}

# Half of the commands get a kill after a random time, which for some comes too late.
random_command() {
	local image=$((RANDOM % 2)).image status=0 killer=()
	local choices=("load $image" "load $image" "load $image --confirm-within 1" confirm rollback)
	local words
	choices+=("update update.nft"{,,,} {add,del}" others 192.0.2.$((RANDOM % 4))")
	write_update
	read -ra words <<<"${choices[RANDOM % ${#choices[@]}]}"
	((RANDOM % 2)) || killer=(timeout --foreground -s KILL "$((1 + RANDOM % ${VMTEST:+20*}20))e-3")
	"${killer[@]}" "$binary" "${words[@]}" 2>said || status=$?
	case $status:${words[0]} in
	0:* | 2:confirm | 2:rollback | 2:del) ;;
	124:* | 137:*) kills=$((kills + 1)) ;;
	*) fail "'${words[*]}' ended with status $status: $(<said)" ;;
	esac
}

story_soak() {
	local end commands=0 kills=0 n senders=() sent=(0 0) bad leaked good arrived
	local first_maps first_bytes maps bytes
	RANDOM=${SEED:-1}
	write_policies
	link_pair in1 out1
	xdpcls load 1.image --dev in0 --dev in1
	read -r first_maps first_bytes < <(memory_at_rest)
	for n in 0 1; do
		taskset -c $((n % $(nproc))) "$tools/traffic" -n /run/client -o out$n -i in$n -u stop \
			src=192.0.2.2 src=192.0.2.1 >tally$n &
		senders+=($!)
	done
	wait_until frames_are_counted
	for ((end = SECONDS + ${SOAK_SECONDS:-4}; SECONDS < end; commands++)); do
		random_command
	done
	touch stop

	for n in 0 1; do
		wait "${senders[n]}"
		{ read -r bad leaked && read -r good arrived; } <tally$n
		same "$leaked" 0 "frames of the dropped flow that got through in$n"
		same "$arrived" "$good" "frames of the passed flow that arrived on in$n"
		sent=($((sent[0] + bad)) $((sent[1] + good)))
	done
	read -r maps bytes < <(memory_at_rest)
	echo "note: $commands commands, $kills of them killed, under $((sent[0] + sent[1])) frames"
	same "$(counter rules rule=1 packets)" "${sent[0]}" "the dropping rule's packets"
	same "$(counter rules rule=2 packets)" "${sent[1]}" "the accepting rule's packets"
	same "$(counter total packets)" $((sent[0] + sent[1])) "the total"
	same "$maps" "$first_maps" "the number of maps"
	same "$bytes" "$first_bytes" "the bytes of the maps"
}

tell_stories "$@"

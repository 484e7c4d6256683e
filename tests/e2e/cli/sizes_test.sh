#!/bin/bash
# Rulesets that would explode if they were multiplied out stay small, and endless ones are refused.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

binary=$top/build/xdpcls

# every_engine_compiles_within MIB FILE [ENGINE]...: the image holds the tables and the policy's
# text. The engines that are named may instead refuse a file for their steps or their memory.
every_engine_compiles_within() {
	local engine bytes
	for engine in $(xdpcls engines | grep -vE '(one field|two fields): ' | cut -d ' ' -f 1); do
		if xdpcls compile "$2" --engine "$engine" --max-memory 64M -o image 2>said; then
			bytes=$(stat -c %s image)
			((bytes <= $1 << 20)) || fail "$engine takes $bytes bytes for $2, over $1 MiB"
		elif [[ " ${*:3} " == *" $engine "* ]]; then
			mentions "$(<said)" 'could take [0-9]+ steps|needs at least [0-9]+ bytes' 'help: '
			echo "note: $engine refuses $2"
		else
			fail "$engine on $2: $(<said)"
		fi
	done
}

# is_refused FILE PATTERN
is_refused() {
	exits 2 timeout 60 "$top/build/san/xdpcls" compile "$1" -o image
	mentions "$said" '^[^:]+:[0-9]+:.*error: ' "$2" 'help: '
}

repeat() {
	awk -v text="$1" -v count="$2" 'BEGIN { while (count--) printf "%s", text }'
}

# chains COUNT STATEMENT...: each chain but the last has the statements, with NEXT for the next.
chains() {
	local i
	echo "table inet t { chain c$1 { udp dport 7 counter comment \"last\"; tcp dport 22 drop; }"
	for ((i = $1 - 1; i >= 0; i--)); do
		echo "chain c$i {"
		((i > 0)) || echo 'type filter hook prerouting priority 0'
		printf '%s\n' "${@:2}" '}' | sed "s/NEXT/c$((i + 1))/; s/BIT/$((1 << i))/g"
	done
	echo '}'
}

story_three_big_sets_in_one_rule() {
	awk 'function list(format, i) {
		for (i = 0; i < 10000; i++)
			printf "%s" format, i ? ", " : " { ", format == "%d" ? i * 3 : i / 100, i % 100 * 2
		printf " } "
	}
	BEGIN { printf "ip saddr"; list("10.1.%d.%d"); printf "ip daddr"; list("10.2.%d.%d")
		printf "udp dport"; list("%d"); print "drop" }' >sets.nft
	every_engine_compiles_within 16 sets.nft # bit vectors take 14, and the others under 2
	xdpcls load sets.nft --dev in0
	is_dropped 'src=10.1.0.0 dst=10.2.99.198 dport=29997' 'src=10.1.99.198 dst=10.2.0.0 dport=0'
	passes 'src=10.1.0.1 dst=10.2.0.0 dport=3' 'src=10.1.0.0 dst=10.2.0.1 dport=3' \
		'src=10.1.0.0 dst=10.2.0.0 dport=4'
}

story_fifteen_chains_that_each_jump_twice() {
	chains 15 'jump NEXT' 'jump NEXT' >twice.nft
	every_engine_compiles_within 1 twice.nft
	xdpcls load twice.nft --dev in0
	is_dropped 'tcp dport=22'
	passes 'tcp dport=23' 'udp dport=7'
	same "$(counter rules rule=1 packets)" $((1 << 15)) "visits of one packet to the last chain"
}

story_fifteen_chains_that_each_jump_on_two_conditions() {
	chains 15 'th sport & BIT == BIT jump NEXT' 'ip saddr & BIT == BIT jump NEXT' >either.nft
	# Each 16-bit chunk of each stage costs rfc a table of 256 KiB.
	every_engine_compiles_within 4 either.nft hierarchical set-pruning rfc
	xdpcls load either.nft --dev in0
	is_dropped 'tcp dport=22 sport=0x5555 src=10.0.42.170'
	passes 'tcp dport=22 sport=0x5555 src=10.0.10.170'
}

story_jump_loops_are_refused() {
	policy self.nft 'table inet t { chain a { type filter hook input priority 0; jump b; }' \
		'chain b { goto b; }' '}'
	is_refused self.nft loop
	policy map.nft 'table inet t { chain a { type filter hook input priority 0; jump b; }' \
		'chain b { jump c; }' 'chain c { tcp dport vmap { 1 : goto b }; }' '}'
	is_refused map.nft loop
}

story_deep_jumps_are_refused() {
	chains 16 'jump NEXT' 'jump NEXT' >deep.nft
	is_refused deep.nft 15
	awk 'BEGIN { print "table inet t { chain c0 { type filter hook input priority 0; jump c1; }"
		for (i = 1; i < 50000; i++) printf "chain c%d { jump c%d; }\n", i, i + 1
		print "chain c50000 { }\n}" }' >endless.nft
	is_refused endless.nft 'deep|nest|chains'
}

story_a_pattern_includes_files_in_the_order_of_their_names() {
	mkdir -p 'etc [1]/rules.d/30.nft'
	policy 'etc [1]/rules.d/20.nft' 'udp dport 2 drop'
	policy 'etc [1]/rules.d/10.nft' 'udp dport 1 drop'
	policy 'etc [1]/rules.d/.hidden.nft' 'not a rule'
	policy 'etc [1]/main.nft' 'include "rules.d/*.nft"' 'include "none/*.nft"' 'udp dport 3 drop'
	same "$(xdpcls convert 'etc [1]/main.nft' | grep -o 'dport.*' | xargs)" \
		"dport 1 drop dport 2 drop dport 3 drop" "the rules"
}

story_include_loops_are_refused() {
	local i
	policy a.nft 'include "./b.nft"'
	policy b.nft 'include "./a.nft"'
	is_refused a.nft include
	for i in {1..14}; do
		repeat "include \"./fan$((i + 1)).nft\"\n" 10 >"fan$i.nft"
	done
	policy fan15.nft '# the last of 10^14'
	is_refused fan1.nft include
}

story_deep_nesting_is_refused() {
	local i
	echo "tcp dport $(repeat '{' 100000) 1 $(repeat '}' 100000) drop" >lists.nft
	is_refused lists.nft 'deep|nest'
	echo 'define v0 = { 1, 2 }' >variables.nft
	for i in {1..60}; do
		echo "define v$i = { \$v$((i - 1)), \$v$((i - 1)) }"
	done >>variables.nft
	echo "tcp dport \$v60 drop" >>variables.nft
	is_refused variables.nft 'deep|nest|expand'
}

# They are only counted, and so need no limit.
story_deep_parentheses_are_read() {
	echo "tcp flags $(repeat '(' 100000) syn $(repeat ')' 100000) drop" >brackets.nft
	"$top/build/san/xdpcls" load brackets.nft --dev in0
	is_dropped 'tcp flags=2'
	passes 'tcp flags=0x10'
}

tell_stories "$@"

#!/bin/bash
# Long files are read in near linear time, and endless ones are refused by a stated limit.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

needs_root=false
binary=$top/build/xdpcls # the sanitizers do not run under a limit on memory

# Each of these would take minutes if a command cost a pass over its chain or set.
story_many_commands_take_near_linear_time() {
	awk 'BEGIN {
		n = 200000
		print "table ip t { chain c { type filter hook input priority 0; }; set s { type ipv4_addr; }; }"
		for (i = 0; i < n; i++) print "insert rule t c drop\nadd element t s {", i, "}"
		for (i = 0; i < n; i++) print "delete element t s {", i, "}"
		for (i = 0; i < n; i++) print i % 2 ? "add" : "insert", "rule t c index", int(i / 2), "drop"
		for (i = 0; i < 2 * n - 1; i++) print "delete rule t c index 1"
	}' >commands.nft
	same "$(timeout 60 "$binary" convert commands.nft | grep -c 'drop\|elements')" 1 "what is left"
}

# repeated HEAD UNIT TAIL: 300 MB of UNIT, as gzip files joined end to end.
repeated() {
	awk -v unit="$2" 'BEGIN { for (n = 0; n < 1000000; n += length(unit)) printf "%s", unit }' | gzip >unit.gz
	printf '%s' "$1" | gzip
	for _ in {1..300}; do echo unit.gz; done | xargs cat
	printf '%s' "$3" | gzip
}

story_an_endless_list_is_refused_by_a_limit() {
	ulimit -v 2000000
	repeated 'tcp dport { ' '1,' '1 } drop' >list.gz
	exits 2 xdpcls convert list.gz
	mentions "$said" '^list.gz:1:11: error: this list has more values than the limit of 16777216'
	repeated '{"nftables":[{"set":{"elem":[' '1,' '1]}}]}' >json.gz
	exits 2 xdpcls convert json.gz
	mentions "$said" '^json.gz:1:14: error: .* limit of 1024 MiB' 'help: .*--max-memory'
	repeated 'tcp dport 1 ' 'counter ' drop >rule.gz
	exits 2 xdpcls convert rule.gz
	mentions "$said" '^rule.gz:1:.* than the limit of 4096'
	ulimit -v 200000
	exits 3 xdpcls convert list.gz
	mentions "$said" 'out of memory after [0-9]+ MiB of list.gz' help:
}

tell_stories "$@"

#!/bin/bash
# Prints the CPU time and peak memory of check, diff and convert --minimize.
# usage: tests/bench/analysis.sh [CLASSBENCH_FILE]...     by default the hard shapes and the 10k sets
#
# A ClassBench file gives every rule one verdict, so each is also tried "mixed": with verdicts that
# alternate in runs, which leaves fewer shortcuts.
set -euo pipefail

xdpcls=${XDPCLS:-build/xdpcls}
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
# shellcheck source=../e2e/analysis/shapes.sh
source "$(dirname "$0")/../e2e/analysis/shapes.sh"

measure() {
	local status=0

	/usr/bin/time -q -o "$scratch/time" -f '%U %S %M' "$xdpcls" "$@" >/dev/null 2>&1 || status=$?
	awk -v status="$status" '{ printf " %7.2f s %5d MiB (%d)", $1 + $2, $3 / 1024, status }' "$scratch/time"
}

# Moves the middle one of the single destination ports. fw2 has none.
change_a_port() {
	awk -v half="$(($(grep -cE 'dport [0-9]+ ' "$1") / 2))" '
		match($0, /dport [0-9]+ /) && seen++ == half {
			$0 = substr($0, 1, RSTART - 1) "dport 61234 " substr($0, RSTART + RLENGTH)
		}
		{ print }' "$1"
}

# Deals the rules out to a hundred chains that every packet visits, and makes each tenth a return.
spread_over_chains() {
	awk '/ (drop|accept)$/ { rules[n++] = $0 }
		END {
			print "table inet t {"
			for (chain = i = 0; chain < 100; chain++) {
				print "chain c" chain " {"
				for (; i < n * (chain + 1) / 100; i++) {
					if (i % 10 == 9)
						sub(/[a-z]+$/, "return", rules[i])
					print rules[i]
				}
				print "}"
				jumps = jumps "jump c" chain "\n"
			}
			print "chain base { type filter hook input priority 0\n" jumps "}\n}"
		}' "$1"
}

row() {
	change_a_port "$2" >"$scratch/changed.nft"
	printf '%-22s' "$1"
	measure check "$2"
	measure diff "$2" "$scratch/changed.nft"
	measure diff --by-rule "$2" "$scratch/changed.nft"
	measure convert --minimize "$2"
	echo
}

shape_row() {
	shape "$@" >"$scratch/shape.nft"
	without_a_rule "$scratch/shape.nft" >"$scratch/changed.nft"
	printf '%-22s' "$*"
	measure check "$scratch/shape.nft"
	measure diff "$scratch/shape.nft" "$scratch/changed.nft"
	measure check --html "$scratch/page.html" "$scratch/shape.nft"
	echo
}

if [ $# -eq 0 ]; then
	printf '%-22s %23s %23s %23s\n' 'shape' 'check (exit)' 'diff (exit)' 'check --html (exit)'
	for arguments in jumps\ {400,10000,'10000 ip6'} {gotos,returns,dead-targets}\ 10000 \
		{list,lists,timed-list,list-limits,macs,hosts,known-macs,payload,offsets}\ 1000 \
		{lists,macs}\ 1000\ ip6 {limits,meters}\ 32768 'rates 5000'; do
		# shellcheck disable=SC2086
		shape_row $arguments
	done
	set -- "${DATA:-../shared/data}"/classbench/10k/*
fi

printf '%-22s %23s %23s %23s %23s\n' 'rules' 'check (exit)' 'diff (exit)' 'diff --by-rule (exit)' 'minimize (exit)'
for file; do
	"$xdpcls" convert "$file" >"$scratch/plain.nft" 2>/dev/null
	awk 'NR % 7 < 3 { sub(/ drop$/, " accept") } { print }' "$scratch/plain.nft" >"$scratch/mixed.nft"
	row "${file##*/}" "$scratch/plain.nft"
	row "${file##*/} mixed" "$scratch/mixed.nft"
	spread_over_chains "$scratch/mixed.nft" >"$scratch/chains.nft"
	printf '%-22s%s\n' "${file##*/} in chains" "$(measure check "$scratch/chains.nft")"
done

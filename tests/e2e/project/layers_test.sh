#!/bin/bash
# Every folder includes only what its row in tests/layers allows.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

needs_root=false

# violations TABLE: reads "FILE:#include "HEADER"" lines, and prints what TABLE forbids.
violations() {
	awk '
		function folder_of(path) { sub(/\/[^\/]*$/, "", path); return path }
		FNR == NR {
			if (!NF || /^#/)
				next
			for (i = 2; i <= NF; i++) {
				if (!($i in rows))
					print "the row of " $1 " names " $i ", which is not above it"
				for (other in rows)
					if (($i, other) in allowed)
						allowed[$1, other]
			}
			rows[$1]
			allowed[$1, $1]
			next
		}
		{
			split($0, quoted, "\"")
			file = substr($0, 1, index($0, ":") - 1)
			if (!(folder_of(file) in rows))
				print folder_of(file) " has no row"
			else if (quoted[2] ~ /\// && !((folder_of(file), folder_of(quoted[2])) in allowed))
				print file " may not include " quoted[2]
		}' "$1" -
}

story_each_folder_keeps_to_its_row() {
	(cd "$top" && grep -r '^#include "' maps bpf compiler loader tests/support) >includes
	same "$(violations "$top/tests/layers" <includes)" "" "the violations"
}

story_a_circle_is_found() {
	printf '%s\n' 'low' 'middle low' 'high middle' >table
	same "$(violations table <<<'high/a.c:#include "low/b.h"')" "" "the violations"
	mentions "$(violations table <<<'low/a.c:#include "high/b.h"')" 'may not include high/b.h'
	mentions "$(violations table <<<'new/a.c:#include "low/b.h"')" 'new has no row'
	printf '%s\n' 'low high' 'high low' >table
	mentions "$(violations table </dev/null)" 'not above it'
}

tell_stories "$@"

#!/bin/bash
# The kernel lets BPF calls nest eight frames deep. The data path leaves two of them free.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

needs_root=false

# Prints the functions of an object's longest chain of calls. A callback takes a frame too.
deepest_chain() {
	llvm-objdump -dr --no-print-imm-hex "$1" | awk '
		function operand() { return $0 ~ / ll$/ ? $(NF - 1) : $NF }
		function chain(name,    callees, count, i, each, longest, unused) {
			count = split(calls[name], callees)
			for (i = 1; i <= count; i++) {
				each = chain(callees[i] in starting_at ? starting_at[callees[i]] : callees[i])
				if (split(each, unused) > split(longest, unused))
					longest = each
			}
			return name " " longest
		}
		/^Disassembly/ { section = $NF }
		/^[0-9a-f]+ <.*>:$/ && $2 !~ /^<LBB/ { name = substr($2, 2, length($2) - 3); is_new = 1 }
		# Without a relocation, a call is relative to the next instruction.
		relative != "" && !/R_BPF_/ { calls[caller] = calls[caller] " " relative }
		{ relative = "" }
		/R_BPF_64_32/ { calls[name] = calls[name] " " ($NF == ".text" ? value + 1 : $NF) }
		/R_BPF_64_64/ && $NF == ".text" { calls[name] = calls[name] " " value / 8 }
		/^ +[0-9]+:/ {
			if (is_new && section == ".text:")
				starting_at[$1 + 0] = name
			is_new = 0
			value = operand()
			if ($2 $3 == "8510") { relative = $1 + value + 1; caller = name }
		}
		END {
			for (name in calls)
				roots[++n_roots] = name
			for (; n_roots; n_roots--)
				if (split(each = chain(roots[n_roots]), unused) > split(deepest, unused))
					deepest = each
			print deepest
		}'
}

# takes_at_most FRAMES OBJECT
takes_at_most() {
	local chain
	read -ra chain < <(deepest_chain "$2")
	echo "note: ${chain[*]}"
	[[ ${chain[*]} == *_turn\ * ]] || fail "that chain misses the callback of the loop"
	((${#chain[@]} <= $1)) || fail "that is ${#chain[@]} frames"
}

story_the_program_leaves_two_frames_free() {
	takes_at_most 6 "$top/build/xdpcls.bpf.o"
}

story_the_library_leaves_two_frames_free_beside_its_callers() {
	takes_at_most 5 "$top/build/libxdpcls.bpf.o"
}

tell_stories "$@"

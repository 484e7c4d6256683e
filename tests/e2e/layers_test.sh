#!/bin/bash
# Includes point one way, as docs/architecture.md says.
# shellcheck source=lib.sh
source "$(dirname "$0")/lib.sh"

needs_root=false

# includes_only DIRECTORY PATTERN
includes_only() {
	grep -r '^#include "' "$top/$1" >includes
	! grep -vE "#include \"($1/|$2)" includes || fail "$1 may include only $2"
}

story_includes_point_one_way() {
	local model='compiler/base/|compiler/\w+\.h|maps/'
	includes_only maps maps/
	includes_only bpf maps/
	includes_only compiler maps/
	includes_only compiler/base compiler/base/
	includes_only compiler/formats "$model"
	includes_only compiler/lower "$model"
	includes_only compiler/engines "$model"
	includes_only loader 'compiler/|bpf/|maps/|\w+\.skel\.h'
	includes_only loader/cli 'loader/xdpcls\.h'
}

tell_stories "$@"

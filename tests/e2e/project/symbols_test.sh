#!/bin/bash
# What the library gives to a program that links it, and what it takes from others.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

needs_root=false
shared=$top/build/libxdpcls.so.0

declared() {
	grep -vE '^\s*(/\*| \*)' "$top/loader/xdpcls.h" | grep -oE '\bxdpcls_\w+\(' | tr -d '(' | sort -u
}

story_the_exports_are_the_declared_functions_and_have_versions() {
	nm -D --defined-only "$shared" | awk '$2 != "A" { print $3 }' >exports
	diff <(declared) <(sed 's/@.*//' exports | sort)
	! grep -vE '@@XDPCLS_[0-9.]+$' exports || fail "these have no version"
}

story_the_archive_has_no_other_global_name() {
	diff <(declared) <(nm -g --defined-only "$top/build/libxdpcls.a" | awk 'NF == 3 { print $3 }' | sort)
}

story_it_imports_no_way_to_print_or_exit() {
	local streams='stdout|stderr|v?d?printf|puts|putchar|perror|psignal|v?(err|warn)x?|error|v?syslog'
	local ends='exit|abort|quick_exit|assert_fail'
	# Two files run in a child process, which ends itself and writes its messages to a pipe.
	nm -A --undefined-only "$top/build/obj/libxdpcls.a" |
		grep -vE ':(child\.o: +U _*(exit|dprintf)|nftables\.o: +U stderr)' | awk '{ print $NF }' >imports
	grep -qx calloc imports
	! grep -xE "_*($streams|$ends)(_chk)?" imports || fail "it imports these"
}

story_the_command_needs_only_the_shared_library() {
	local dynamic=$top/build/dynamic/xdpcls
	! nm -g --defined-only "$dynamic" | grep ' xdpcls_' || fail "the command has its own copy"
	! grep '#include "' -r "$top"/loader/cli | grep -vE '"loader/(cli/|xdpcls\.h)' ||
		fail "the command reaches inside"
	policy rules.nft 'udp dport 1 accept' 'tcp dport 22 drop'
	same "$(LD_LIBRARY_PATH=$top/build "$dynamic" test rules.nft - --userspace <<<'1 2 3 22 6')" \
		'2 drop' "its answer"
}

story_the_header_is_c99_and_cxx() {
	printf '%s\n' '#include <xdpcls.h>' \
		'int main(void) { return *xdpcls_verdict_name(XDPCLS_DROP) != 0x64; }' >user.c
	for language in '-x c -std=c99' '-x c++ -std=c++11'; do
		# shellcheck disable=SC2086
		clang $language -pedantic -Wall -Wextra -Werror -I"$top/loader" user.c -x none "$shared" -o user
		LD_LIBRARY_PATH=$top/build ./user
	done
}

tell_stories "$@"

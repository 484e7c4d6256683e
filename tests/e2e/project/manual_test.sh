#!/bin/bash
# The man pages, the completion, and where "make install" puts things.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

needs_root=false
binary=$top/build/xdpcls

commands() {
	xdpcls --help | awk '/^  [a-z]/ { print $1 }'
}

options_of() {
	xdpcls "$1" --help | sed 1,/^options:/d | cut -c 1-26 | grep -oE -- '--[a-z0-9-]+'
}

rendered() {
	MANWIDTH=80 LC_ALL=C.UTF-8 man --warnings -l "$top/build/man/$1" 2>warnings | col -b
	[[ ! -s warnings ]] || fail "$1: $(<warnings)"
}

story_the_man_page_has_every_command_and_option() {
	local command option entry
	type man col >/dev/null 2>&1 || skip "no man"
	rendered xdpcls.8 >page
	for command in $(commands); do
		entry=$(sed -n "/^   xdpcls $command /,/--help/p" page)
		for option in $(options_of "$command"); do
			grep -qwe "$option" <<<"$entry" || fail "no $option under $command"
		done
	done
	rendered xdpcls-rules.5 >>page
	mentions "$(<page)" 'tcp flags & \(syn \| ack\) == syn' '^OPERATIONS' 'confirm-within SECONDS'
	! grep -E '\]\(|\|---|\*\*' page || fail "Markdown shows through"
}

# offers WORD...: what Tab offers after "xdpcls WORD...".
offers() (
	set +eu
	trap - ERR
	# shellcheck source=/dev/null
	source /usr/share/bash-completion/bash_completion && source "$top/packaging/xdpcls.bash"
	COMP_WORDS=("$binary" "$@") COMP_CWORD=$# COMP_LINE="$binary $*"
	COMP_POINT=${#COMP_LINE}
	_xdpcls "$binary" 2>/dev/null
	printf '%s\n' "${COMPREPLY[@]}"
)

story_completion_knows_every_command_and_option() {
	local command
	[[ -e /usr/share/bash-completion/bash_completion ]] || skip "no bash-completion"
	same "$(offers '' | grep -vE '^(help|--)')" "$(commands)" "the commands"
	for command in $(commands); do
		same "$(offers "$command" --)" "$(options_of "$command")" "the options of $command"
	done
	touch rules.nft
	same "$(offers load r)" rules.nft "a file"
	same "$(offers compile rules.nft -o r)" rules.nft "a file to write"
	same "$(offers load --monitor r)" rules.nft "a file after a flag"
	same "$(offers load --mode g)" generic "a choice"
	same "$(offers bench --engine pst)" pstss "an engine"
	mentions "$(offers attach l)" '^lo$'
}

story_install_keeps_to_destdir_and_prefix() {
	local make=(env MAKEFLAGS= make -s -C "$top" --old-file=all --old-file=build/xdpcls
		DESTDIR="$PWD/a stage" PREFIX=/opt/filter)
	"${make[@]}" install >/dev/null
	same "$(find 'a stage' ! -type d ! -path 'a stage/opt/filter/*')" "" "the files outside PREFIX"
	! grep -rlF "$PWD" 'a stage' || fail "these name DESTDIR"
	mentions "$(cat 'a stage'/opt/filter/lib/{pkgconfig/*,systemd/system/*})" \
		'^libdir=/opt/filter/lib$' '^ExecReload=/opt/filter/sbin/xdpcls load' '-lxdp '
	"${make[@]}" uninstall >/dev/null
	same "$(find 'a stage' ! -type d)" "" "what uninstall left"
}

story_the_packages_name_every_library_that_the_build_needs() {
	diff <(grep ^build "$top/scripts/packages" | grep -oE '\w+-dev' | grep -v libc | sort) \
		<(sed -n '/^Build-Depends/,/^Standards/p' "$top/debian/control" | grep -oE '\w+-dev' | sort)
}

tell_stories "$@"

#!/bin/bash
# What the build does on other machines. Stand-ins play their package managers.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

needs_root=false

builds() {
	MAKEFLAGS='' make -s -C "$top" "$@"
}

story_it_stops_on_a_machine_that_does_not_work() {
	local row
	for row in s390x:big-endian aarch64_be:big-endian i386:64-bit armv7:64-bit riscv64:kernel; do
		exits 2 builds CC="${CLANG:-clang} --target=${row%:*}-linux-gnu" build/xdpcls
		mentions "$said" "cannot be built .*${row#*:}" help:
	done
	exits 2 builds CFLAGS='--target=x86_64-linux-gnux32' build/xdpcls.bpf.o
	mentions "$said" 64-bit
	exits 0 builds CC="${CLANG:-clang} --target=aarch64-linux-gnu" platform
	same "$(grep ^Architecture "$top/debian/control" | sort -u)" 'Architecture: amd64' "what is offered"
}

story_only_ci_takes_a_warning_for_an_error() {
	local object=build/obj/compiler/model/field.o
	builds -nB WERROR=-Werror $object | grep -e ' -c ' >strict
	(unset WERROR && builds -nB $object) | grep -e ' -c ' >plain
	mentions "$(<plain)" field.c xdpcls.bpf.c
	! grep -e -Werror plain || fail "a warning would stop these"
	! grep -v -e -Werror strict || fail "a warning would not stop these"
}

# stand_in COMMAND BODY
stand_in() {
	printf '#!/bin/bash\n%s\n' "$2" >"bin/$1"
	chmod +x "bin/$1"
}

# Only the commands in bin/ can be found, and as-root takes the user for root.
given_a_machine() {
	mkdir bin
	cp "$top"/scripts/{install-packages,packages} bin
	type -P dirname env fold grep sed sort tr xargs echo true | xargs ln -st bin
	stand_in as-root 'exec "$@"'
}

installs() {
	PATH=$PWD/bin bin/install-packages "$@"
}

# given_apt INSTALLED OFFERED: of the packages that have an alternative.
given_apt() {
	stand_in dpkg-query "printf 'installed %s\n' make $1"
	stand_in apt-cache "[[ ' $2 ' == *\" \$2 \"* ]] && echo 'Candidate: 1.0' || echo 'Candidate: (none)'"
	stand_in apt-get 'echo "$* " >asked'
	exits 0 installs build test
	! grep -F -e ' make ' -e '|' asked || fail "apt was asked for that"
}

# The alternatives that apt was asked for.
chosen() {
	grep -oE 'bird[23]|bpftool|linux-tools-generic' asked | xargs
}

story_it_installs_what_each_distribution_has() {
	given_a_machine
	given_apt '' 'bpftool bird2'
	same "$(chosen)" 'bird2 bpftool' "the choice on Debian 12"
	given_apt '' 'bpftool bird2 bird3'
	same "$(chosen)" 'bird3 bpftool' "the choice on Debian 13"
	given_apt bird2 'bpftool bird2 bird3'
	same "$(chosen)" bpftool "the choice beside a BIRD 2"
	given_apt '' 'linux-tools-generic bird2'
	same "$(chosen)" 'bird2 linux-tools-generic' "the choice on Ubuntu 24.04"
}

story_without_apt_it_names_the_packages() {
	given_a_machine
	exits 0 installs build demo
	mentions "$said" libxdp-dev 'bpftool ' iputils-ping
	[[ $said != *qemu* ]] || fail "it names too many: $said"
}

tell_stories "$@"

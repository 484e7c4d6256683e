#!/bin/bash
# Both installs, each from a clone that is then deleted, into a throwaway overlay of this machine.
# The clone starts from the objects in build/, unless FULL is set.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

needs() {
	type "$@" >/dev/null 2>&1 || skip "needs $*"
}

# Runs a command in the overlay, as a user with no settings.
inside() {
	chroot machine env -i -C /home/user PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin \
		LC_ALL=C.UTF-8 "$@"
}

# From here on the stories' own words call the installed command too.
xdpcls() {
	inside xdpcls "$@"
}

# Shows a command's output only if it fails.
quietly() {
	"$@" >output 2>&1 || fail "$* failed: $(tail -n 40 output)"
}

given_a_machine() {
	mkdir layers machine
	mount -t tmpfs tmpfs layers
	mkdir layers/{upper,work}
	mount -t overlay overlay -o lowerdir=/,upperdir=layers/upper,workdir=layers/work machine ||
		skip "cannot mount an overlay"
	for shared in dev proc sys run; do
		mount --rbind /$shared machine/$shared
	done
	for hidden in "$top" /tmp /home/user; do
		mkdir -p "machine$hidden"
		mount -t tmpfs tmpfs "machine$hidden"
	done
	home=machine/home/user
	! inside sh -c 'type xdpcls' >/dev/null || skip "this machine has xdpcls installed"
}

# Of the files as they are now, committed or not.
given_a_clone() {
	local git=(git -c user.name=test -c user.email=test@localhost -c core.compression=0
		--git-dir="$home/origin.git" --work-tree="$top")
	git init --quiet --bare "$home/origin.git"
	"${git[@]}" add --all "$top"
	"${git[@]}" commit --quiet --message 'The tree under test'
	inside git clone --quiet file:///home/user/origin.git checkout
	[[ -z ${FULL:-} ]] || return 0
	mkdir "$home/checkout/build"
	cp -r "$top"/build/{obj,include,*.bpf.o} "$home/checkout/build"
	touch now
	find "$home/checkout/build" -exec touch -r now {} +
}

delete_the_checkout() {
	rm -rf "$home/checkout" "$home/origin.git"
}

# it_filters PREFIX
it_filters() {
	same "$(inside sh -c 'command -v xdpcls')" "$1/sbin/xdpcls" "the command"
	policy "$home/rules.nft" 'tcp dport ssh drop'
	passes 'tcp dport=22'
	xdpcls load rules.nft --dev in0
	is_dropped 'tcp dport=22'
	passes 'tcp dport=80'
	same "$(counter rules rule=1 packets)" 1 "the rule's counter"
	xdpcls detach in0
	passes 'tcp dport=22'
	quietly inside ip link set dev in0 xdp obj "$1/lib/bpf/xdpcls.bpf.o" sec xdp
	is_dropped 'tcp dport=22'
	xdpcls unload
}

# Runs the indented build commands in an example's first comment.
build_example() {
	quietly inside bash -ec "$(sed -En '1,/\*\//{ s, \*/$,,; s/^ \*   +//p }' "$home/$1" |
		grep -vE '^(ip|xdpcls) ')"
}

# the_examples_work PREFIX
the_examples_work() {
	inside sh -c "cp $1/share/doc/xdpcls/examples/bpf/* $1/share/doc/xdpcls/examples/library/* ."
	build_example guard.c
	mkfifo keys
	inside ./guard in0 192.0.2.9 <keys >report &
	exec 3>keys
	wait_until is_banned 192.0.2.9
	is_dropped 'udp src=192.0.2.9' 'tcp dport=22 src=203.0.113.7' 'tcp dport=22 src=192.0.2.16'
	passes 'tcp dport=22' 'tcp dport=80 src=203.0.113.7'
	echo >&3
	exec 3>&-
	wait $!
	mentions "$(<report)" 'rule 3, drop' '^1 ip saddr @bans' '^1 .* accept' '^2 tcp dport 22 drop'
	xdpcls unload --name guard

	build_example tally.bpf.c
	build_example tally.c
	inside ip link set dev in0 xdp obj tally.bpf.o sec xdp
	xdpcls load rules.nft
	is_dropped 'tcp dport=22'
	same "$(inside ./tally)" "1 1 drop" "the tally"
}

is_banned() {
	xdpcls list --name guard 2>/dev/null | grep -F "$1" >/dev/null
}

the_static_library_links() {
	# shellcheck disable=SC2016
	inside sh -c 'cc guard.c $(pkg-config --static --cflags --libs libxdpcls |
		sed s/-lxdpcls/-l:libxdpcls.a/) -o static'
	! inside ldd static | grep libxdpcls || fail "it was linked to the shared library"
	exits 2 inside ./static
}

files_in_usr_local() {
	find machine/usr/local/{sbin,lib,include,share} -maxdepth 6 -path '*xdpcls*' | sort
}

story_make_install_from_a_clone() {
	needs git pkg-config cc
	given_a_machine
	given_a_clone
	quietly inside make -C checkout -j2 install
	quietly inside make -C checkout uninstall
	same "$(files_in_usr_local)" "" "what uninstall left"
	quietly inside make -C checkout install
	delete_the_checkout
	it_filters /usr/local
	the_examples_work /usr/local
	the_static_library_links
}

story_the_debian_packages() {
	local packages
	needs git pkg-config cc dh lintian
	given_a_machine
	given_a_clone
	if [[ -n ${FULL:-} ]]; then
		quietly inside make -C checkout deb
	else
		quietly inside REUSE=1 DEB_BUILD_OPTIONS=noautodbgsym DPKG_DEB_COMPRESSOR_LEVEL=0 \
			make -C checkout deb
	fi
	cp "$home"/checkout/build/deb/*.deb "$home"
	delete_the_checkout
	mapfile -t packages < <(cd "$home" && printf './%s\n' *.deb)
	quietly inside lintian --allow-root --fail-on error,warning "${packages[@]}"
	quietly inside dpkg --install --no-triggers "${packages[@]}"
	inside ldconfig
	same "xdpcls $(inside dpkg-query -W -f "\${Version}" xdpcls)" "$(xdpcls --version)" "the version"
	same "$(find machine/etc/systemd -name 'xdpcls*')" "" "the enabled units"
	! grep -E 'systemd-invoke|systemctl.*start' machine/var/lib/dpkg/info/xdpcls.p* ||
		fail "the package starts or stops a unit"
	mentions "$(<machine/usr/lib/systemd/system/xdpcls.service)" '^ExecStart=/usr/sbin/xdpcls load'
	quietly inside ls /etc/fail2ban/action.d/xdpcls.conf /usr/share/xdpcls/grafana/xdpcls.json \
		/usr/share/bash-completion/completions/xdpcls /usr/lib/systemd/system/xdpcls@.service
	quietly inside man -w 8 xdpcls 5 xdpcls-rules 3 libxdpcls
	it_filters /usr
	the_examples_work /usr
}

tell_stories "$@"

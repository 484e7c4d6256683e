# shellcheck shell=bash
# What the stories share. A script defines story_* functions and ends with tell_stories "$@".
# Each story runs in a scratch directory, with namespaces, a bpffs and a /run of its own:
#
#	client namespace               the story's namespace
#	out0 192.0.2.1    <- veth ->   in0 192.0.2.100, where xdpcls runs
#	     2001:db8::1                   2001:db8::100
set -euo pipefail
export PATH=$PATH:/usr/sbin:/sbin

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
script=$(realpath "$0")
binary=$top/${XDPCLS:-build/san/xdpcls}
tools=$top/build/tools
guest_stories=()
readonly SKIPPED=77

xdpcls() {
	"$binary" "$@"
}

fail() {
	echo "$*" >&2
	exit 1
}

skip() {
	echo "skip $story: $*"
	exit $SKIPPED
}

# same GOT WANTED WHAT
same() {
	[[ $1 == "$2" ]] || fail "$3: got '$1', wanted '$2'"
}

# mentions TEXT PATTERN...
mentions() {
	local text=$1 pattern
	for pattern in "${@:2}"; do
		grep -qiE -e "$pattern" <<<"$text" || fail "no /$pattern/ in: $text"
	done
}

# exits STATUS COMMAND...: leaves what the command printed on standard error in $said.
exits() {
	local status=0
	said=$("${@:2}" 2>&1 >/dev/null) || status=$?
	same "$status" "$1" "the status of '${*:2}', which said '$said'"
}

wait_until() {
	local deadline=$((SECONDS + 30))
	until "$@"; do
		((SECONDS < deadline)) || fail "waited in vain for: $*"
		sleep 0.02
	done
}

# policy FILE RULE...
policy() {
	printf '%s\n' "${@:2}" >"$1"
}

# given_policy RULE...: loads the rules and attaches to in0.
given_policy() {
	policy given.nft "$@"
	xdpcls load given.nft --dev in0
}

in_client() {
	nsenter --net=/run/client "$@"
}

# link_pair HERE THERE [MTU]: a veth pair on which the kernel sends nothing by itself.
link_pair() {
	ip link add "$1" mtu "${3:-1500}" up type veth peer name "$2" mtu "${3:-1500}" netns /run/client
	in_client ip link set "$2" up
}

give_addresses() {
	echo 0 >/proc/sys/net/ipv6/conf/in0/disable_ipv6
	in_client bash -c 'echo 0 >/proc/sys/net/ipv6/conf/out0/disable_ipv6'
	ip address add 192.0.2.100/24 dev in0
	ip address add 2001:db8::100/64 dev in0 nodad
	in_client ip address add 192.0.2.1/24 dev out0
	in_client ip address add 2001:db8::1/64 dev out0 nodad
}

# traffic [OPTION]... FRAME...: sends from $from to $to and prints "SENT ARRIVED" for each frame.
traffic() {
	"$tools/traffic" -n /run/client -o "${from:-out0}" -i "${to:-in0}" "$@"
}

# passes FRAME...; is_dropped FRAME...: see tests/support/frames/frame_spec.h for how a frame is written.
passes() {
	same "$(traffic "$@" | sort -u)" "1 1" "sent and arrived of $*"
}

is_dropped() {
	same "$(traffic "$@" | sort -u)" "1 0" "sent and arrived of $*"
}

# counter STEP...: a value of "stats --json", as in "counter rules rule=2 packets".
counter() {
	xdpcls stats --json | "$tools/json_get" "$@"
}

# start_reader FILE ARGUMENT...: starts "log" or "capture" as $reader, and waits until it waits for
# packets. It prints to FILE, and its warnings to FILE.said.
start_reader() {
	"$binary" "${@:2}" >"$1" 2>"$1.said" &
	reader=$!
	until grep -qs poll /proc/$reader/wchan; do
		kill -0 $reader || fail "'${*:2}' ended, and said: $(<"$1.said")"
		sleep 0.02
	done
}

frames_are_counted() {
	(($(counter total packets) > 0))
}

# start_fail2ban ACTION: the jail "door" bans whoever door.log says was refused. action.d has ACTION.
start_fail2ban() {
	mkdir filter.d
	policy fail2ban.conf '[Definition]' 'loglevel = INFO' "logtarget = $PWD/fail2ban.log" 'dbfile = None' \
		'socket = /run/fail2ban.sock' 'pidfile = /run/fail2ban.pid' 'allowipv6 = yes' \
		'syslogsocket = auto' 'dbpurgeage = 1d'
	policy filter.d/door.conf '[Definition]' 'failregex = refused <ADDR>' 'datepattern = {EPOCH}'
	policy jail.conf '[door]' 'enabled = true' 'filter = door' "logpath = $PWD/door.log" \
		'backend = polling' 'maxretry = 1' 'bantime = 600' 'ignoreself = false' 'usedns = no' \
		"action = $1"
	touch door.log
	fail2ban-server -c "$PWD" -f start >/dev/null &
	wait_until grep -qs "Jail 'door' started" fail2ban.log
}

# The id of the XDP program on an interface, or nothing.
program_on() {
	ip link show dev "$1" | sed -n 's/.*prog\/xdp.* id \([0-9]*\).*/\1/p'
}

set_the_scene() {
	local no_ipv6='echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6'
	mount -t sysfs sysfs /sys
	mount -t bpf bpf /sys/fs/bpf
	mount -t tmpfs tmpfs /run
	touch /run/client
	unshare --net=/run/client bash -c "$no_ipv6"
	bash -c "$no_ipv6"
	link_pair in0 out0
}

# The story is the first process of a PID namespace, so nothing that it starts outlives it.
tell_apart() {
	local scratch status=0 apart=(unshare --net --mount --pid --fork --kill-child --mount-proc)
	if [[ ${needs_root:-true} == false ]]; then
		apart=()
	elif ((EUID != 0)) || ! "${apart[@]}" true 2>/dev/null; then
		echo "skip $story: needs root, for namespaces and BPF"
		return
	fi
	scratch=$(mktemp -d)
	(cd "$scratch" && STORY=$story "${apart[@]}" "$script") || status=$?
	rm -rf "$scratch"
	case $status in
	0) echo "ok $story" ;;
	"$SKIPPED") ;;
	*) echo "FAIL $story" && return 1 ;;
	esac
}

# Arguments choose stories by substring. Emulation is slow, so a script may narrow what a guest
# runs to the stories that depend on the kernel, by setting $guest_stories.
tell_stories() {
	local status=0 story=${STORY:-}
	if [[ -n $story ]]; then
		set -E
		trap 'echo "${BASH_SOURCE[0]##*/}:$LINENO: failed: $BASH_COMMAND" >&2' ERR
		[[ ${needs_root:-true} == false ]] || set_the_scene
		"story_$story"
		return
	fi
	[[ -z ${VMTEST:-} ]] || set -- "${guest_stories[@]}"
	for story in $(compgen -A function story_ | cut -c 7- | grep -F "$(printf '%s\n' "$@")"); do
		tell_apart || status=1
	done
	return $status
}

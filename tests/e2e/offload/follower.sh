# shellcheck shell=bash
# What the stories of "xdpcls offload" share. The traffic tool sees frames before the firewall does,
# so a frame that is dropped was dropped in XDP.
# shellcheck source=../lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

needs() {
	local tool
	for tool; do
		type "$tool" &>/dev/null || skip "needs $tool"
	done
}

host_has_an_address() {
	ip address add 192.0.2.100/24 dev in0
}

# given_firewall RULE...: the input chain "inet filter input" holds these.
given_firewall() {
	needs nft
	host_has_an_address
	policy firewall.nft 'table inet filter { chain input { type filter hook input priority 0;' "$@" '}; }'
	nft -f firewall.nft
}

# follow [ARGUMENT]...: starts $follower, which prints to the file "log".
follow() {
	: >log
	"$binary" offload --dev in0 "$@" &>>log &
	# shellcheck disable=SC2034
	follower=$!
	wait_until has_logged 'lease|error'
	! has_logged error || fail "$(<log)"
}

has_logged() {
	grep -qE -e "$1" log
}

# offload STEP...: a value under "offload" in "status --json".
offload() {
	xdpcls status --json | "$tools/json_get" offload "$@"
}

offload_is() {
	[[ $(offload "${@:1:$#-1}" 2>/dev/null) == "${!#}" ]]
}

gives() {
	[[ $(traffic "${@:2}" | sort -u) == "$1" ]]
}

# comes_to_pass FRAME...; comes_to_drop FRAME...
comes_to_pass() {
	wait_until gives '1 1' "$@"
}

comes_to_drop() {
	wait_until gives '1 0' "$@"
}

# reloads_after COMMAND...: waits until the follower has put the command's change in force.
reloads_after() {
	local before
	before=$(offload reloads)
	"$@"
	wait_until has_reloaded "$before"
}

has_reloaded() {
	(($(offload reloads) > $1))
}

# Its bus, its settings and its log are the story's own.
start_firewalld() {
	export DBUS_SYSTEM_BUS_ADDRESS=unix:path=/run/bus
	policy bus.conf '<busconfig><type>system</type><auth>EXTERNAL</auth>' \
		"<listen>$DBUS_SYSTEM_BUS_ADDRESS</listen>" \
		'<policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>' \
		'</busconfig>'
	dbus-daemon --config-file bus.conf --nofork &>bus.log &
	wait_until test -S /run/bus
	mkdir -p firewalld
	policy firewalld/firewalld.conf DefaultZone=public FirewallBackend=nftables CleanupModulesOnExit=no
	firewalld --nofork --nopid --system-config firewalld --log-target console &>firewalld.log &
	wait_until firewall-cmd -q --state 2>/dev/null
}

# It bans by its own action for nftables.
start_fail2ban_on_nftables() {
	ln -s /etc/fail2ban/action.d .
	start_fail2ban 'nftables[name=door, type=allports, protocol="tcp,udp"]'
}

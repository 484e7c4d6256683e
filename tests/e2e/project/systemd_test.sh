#!/bin/bash
# The units are sound, and their commands work with the capabilities that they leave.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

story_the_units_verify() {
	type systemd-analyze >/dev/null 2>&1 || skip "no systemd-analyze"
	mount -t tmpfs tmpfs /usr/local/bin
	ln -s "$binary" /usr/local/bin/xdpcls
	cp "$top"/packaging/*.{service,timer} .
	exits 0 systemd-analyze verify ./xdpcls.service ./xdpcls@in0.service ./xdpcls-offload.service \
		./xdpcls-fill@listed.{service,timer} ./xdpcls-saved-list@listed.service ./xdpcls-counters.service
	same "$(grep xdpcls <<<"$said")" "" "the complaints"
}

# run_line UNIT KEY [INSTANCE]
run_line() {
	local unit=$top/packaging/$1 line kept
	line=$(sed -n "s/^$2=xdpcls //p" "$unit")
	line=${line/\%i/"'${3:-in0}'"}
	kept=$(sed -n 's/ /,/g; s/CAP_/+/g; s/^CapabilityBoundingSet=//p' "$unit")
	RULES=rules.nft OPTIONS='--engine pstss' OFFLOAD_OPTIONS='--dev in0 --once' \
		setpriv --bounding-set="-all,${kept,,}" \
		--no-new-privs sh -c "\"\$0\" $line" "$top/build/xdpcls"
}

story_the_units_load_attach_and_reload() {
	policy rules.nft 'tcp dport 22 drop'
	run_line xdpcls.service ExecStart
	run_line xdpcls@.service ExecStart
	is_dropped 'tcp dport=22'
	policy rules.nft 'tcp dport 80 drop'
	run_line xdpcls.service ExecReload
	passes 'tcp dport=22'
}

story_the_offload_unit_reads_both_back_ends_and_keeps_the_loaded_rules() {
	type nft iptables-legacy >/dev/null 2>&1 || skip "needs nft and iptables-legacy"
	ip address add 192.0.2.100/24 dev in0
	nft 'add table inet t; add chain inet t c { type filter hook input priority 0; }; add rule inet t c tcp dport 23 drop'
	iptables-legacy -A INPUT -p tcp --dport 24 -j DROP
	policy rules.nft 'tcp dport 22 drop'
	run_line xdpcls.service ExecStart 2>/dev/null
	run_line xdpcls-offload.service ExecStart &>/dev/null
	is_dropped 'tcp dport='{22,23,24}
}

# run_list_unit UNIT: runs its commands for the set "listed", until one fails.
run_list_unit() {
	local unit=$top/packaging/$1 kept
	kept=$(sed -n 's/ /,/g; s/CAP_/+/g; s/^CapabilityBoundingSet=//p' "$unit")
	PATH=$top/build:$PATH URL=file://$PWD/published FILL_OPTIONS='--skip-bad 1' \
		setpriv --bounding-set="-all,${kept,,}" --no-new-privs \
		sh -ec "$(sed -n "s/%i/listed/g; s,%S,$PWD,g; s/^ExecStart=//p" "$unit")"
}

story_the_list_units_fetch_fill_and_outlast_a_reboot() {
	type curl >/dev/null 2>&1 || skip "no curl"
	mkdir -p xdpcls/lists
	given_policy 'set listed { type ipv4_addr; }' 'ip saddr @listed drop'
	policy published 10.0.0.{1,2} nonsense 10.0.0.3
	exits 0 run_list_unit xdpcls-fill@.service
	is_dropped src=10.0.0.3
	policy published 10.0.0.4
	exits 2 run_list_unit xdpcls-fill@.service
	rm published
	exits 37 run_list_unit xdpcls-fill@.service

	xdpcls unload
	xdpcls load given.nft --dev in0
	exits 0 run_list_unit xdpcls-saved-list@.service
	is_dropped src=10.0.0.3
	passes src=10.0.0.4
}

run_counters_unit() {
	local unit=$top/packaging/xdpcls-counters.service kept
	kept=$(sed -n 's/ /,/g; s/CAP_/+/g; s/^CapabilityBoundingSet=//p' "$unit")
	PATH=$top/build:$PATH setpriv --bounding-set="-all,${kept,,}" --no-new-privs \
		sh -c "$(sed -n "s/^$1=//p" "$unit")"
}

story_the_counters_outlast_a_reboot() {
	given_policy 'tcp dport 22 drop'
	run_counters_unit ExecStart
	is_dropped 'tcp dport=22'
	run_counters_unit ExecReload
	is_dropped 'tcp dport=22'
	run_counters_unit ExecStop
	xdpcls unload
	exits 2 run_counters_unit ExecStop

	xdpcls load given.nft --dev in0
	run_counters_unit ExecStart
	same "$(counter rules rule=1 packets)" 2 "the restored count"
}

story_a_name_with_a_dash_works_as_it_is_and_escaped() {
	local instance unit device='sys-subsystem-net-devices-wan\x2d1.device'
	type systemd-analyze >/dev/null 2>&1 || skip "no systemd-analyze"
	mount -t tmpfs tmpfs /usr/local/bin
	ln -s "$binary" /usr/local/bin/xdpcls
	mount -t tmpfs tmpfs /etc/systemd/system
	cp "$top"/packaging/*.service /etc/systemd/system
	link_pair wan-1 out1
	policy rules.nft 'tcp dport 22 drop'
	run_line xdpcls.service ExecStart 2>/dev/null
	for instance in wan-1 'wan\x2d1'; do
		unit=xdpcls@$instance.service
		systemctl -q --root=/ enable "$unit"
		"$top/packaging/xdpcls-generator" "$PWD/generated"
		SYSTEMD_UNIT_PATH=$PWD/generated: SYSTEMD_LOG_LEVEL=debug \
			systemd-analyze verify --man=no "$unit" >dump 2>/dev/null
		same "$(awk '$2 ~ /\.device$/ { print $1, $2 }' dump | grep -v ^Ref | sort -u | xargs -0)" \
			"$(printf '%s\n' {After,BindsTo,WantedBy}": $device")" "the devices of $unit"
		run_line xdpcls@.service ExecStart "$instance"
		from=out1 to=wan-1 is_dropped 'tcp dport=22'
		xdpcls detach wan-1
	done
}

tell_stories "$@"

#!/bin/bash
# Real firewalls load as prefilters, and those never drop what real iptables accepts.
#
#	far -> the interface that the rules name most -> iptables -> an observer on the same hook
#
# $RANK picks another interface, and $PACKETS and $SEED other frames.
# shellcheck source=lib.sh
source "$(dirname "$0")/lib.sh"

broken=" gateway.nft gentoo-wiki.nft grapheneos-ns1.nft openwrt.v4 private-root.v4 "

sets_of() {
	local name=${1##*/}
	local sets=$data/ipset/${name%.*}.ipset
	[[ ! -f $sets ]] || echo "$sets"
}

story_every_firewall_gives_a_prefilter_that_loads_again() {
	needs_data nft
	needs_data iptables
	local file sets mode has_nft=false
	! unshare --net nft list ruleset >/dev/null 2>&1 || has_nft=true
	for file in "$data"/{nft,iptables}/*; do
		sets=$(sets_of "$file")
		if [[ $broken == *" ${file##*/} "* ]]; then
			exits 2 xdpcls convert --prefilter "$file"
			mentions "$said" "^$file:[0-9]+:" "help: "
			continue
		fi
		for mode in --prefilter --prefilter=syn; do
			exits 0 xdpcls convert $mode ${sets:+--sets "$sets"} "$file" -o out.nft
			mentions "$said" "the prefilter (keeps|drops nothing)"
		done
		exits 0 xdpcls convert out.nft
		# A netdev chain needs its device.
		if $has_nft && ! grep -q "hook ingress" out.nft; then
			exits 0 unshare --net nft -c -f out.nft
		fi
	done
	$has_nft || echo "skip $story, by nft: needs root and nftables"
}

story_a_refusal_suggests_the_options_that_help() {
	policy stateful.nft "ct state new drop"
	exits 2 xdpcls convert stateful.nft
	mentions "$said" "--prefilter=syn"
	exits 2 xdpcls convert --prefilter=ack stateful.nft
	policy reject.nft "tcp dport 23 reject"
	exits 2 xdpcls convert reject.nft
	mentions "$said" "--reject-as-drop"
	mentions "$(xdpcls convert --reject-as-drop reject.nft)" "tcp dport 23 drop"
}

# route HOOK INTERFACE: every packet that arrives on INTERFACE goes to that hook.
route() {
	local conf=/proc/sys/net version
	echo 0 | tee $conf/ipv4/conf/{all,default}/rp_filter $conf/netfilter/nf_conntrack_checksum >/dev/null
	echo 1 | tee $conf/ipv4/conf/all/accept_local $conf/ipv[46]/conf/all/forwarding >/dev/null
	ip -batch - <<-END
		link set lo up
		link add name $2 address 02:00:00:00:00:02 up type veth peer name far
		link add name onward up type veth peer name beyond
		link set far up
		link set beyond up
	END
	for version in -4 -6; do
		if [[ $1 == input ]]; then
			ip $version route add local default dev lo table local
		else
			ip $version route add default dev onward
		fi
	done
}

# survivors HOOK SETS: sends the frames, and prints the numbers of those that get past the hook.
survivors() {
	nft -f - <<-END
		table inet observer {
			set ids { typeof ip id; flags dynamic; }
			set labels { typeof ip6 flowlabel; flags dynamic; }
			chain last {
				type filter hook $1 priority 10000;
				iif != lo add @ids { ip id } drop
				iif != lo add @labels { ip6 flowlabel } drop
			}
		}
	END
	"$top/build/tools/firewall_probe" rules "$2" far "${PACKETS:-2000}" frames.pcap >kinds
	echo 0
	nft list table inet observer | sed -n '/elements/,/}/p' | grep -oE '[0-9]+' || true
	nft delete table inet observer
}

# compare FILE HOOK, in a network namespace of its own.
compare() {
	local sets inlet restore=iptables-restore mode options
	sets=$(sets_of "$1")
	[[ $1 != *.v6 ]] || restore=ip6tables-restore
	# Mends what anonymising, pasting and age have done to the files.
	sed -E 's/\r//; s/XX(:XX){5}/02:00:00:00:00:09/; s/<private_ip>/192.0.2.7/; s/ (-[sd]) ! / ! \1 /' "$1" |
		grep -E '^(\*[a-z]+ *$|:|-A|\[|COMMIT)' >rules
	inlet=$(grep -oE -e '-i [^ +]+ ' rules | grep -v ' lo ' | sort | uniq -c | sort -rn |
		awk -v rank="${RANK:-1}" 'NR == rank { print $3 }') || true
	route "$2" "${inlet:=eth0}"
	if ! { [[ -z $sets ]] || ipset restore <"$sets"; } 2>/dev/null || ! $restore --test <rules 2>/dev/null; then
		echo "# ${1##*/}: this machine's iptables or ipset refuses it"
		return
	fi
	survivors "$2" "$sets" >routed
	if ! $restore <rules 2>/dev/null; then
		echo "# ${1##*/}: this kernel lacks one of its matches or targets"
		return
	fi
	survivors "$2" "$sets" >accepted
	options=(--userspace --reject-as-drop --iif "$inlet" ${sets:+--sets "$sets"})
	[[ $2 == input ]] || options+=(--chain PREROUTING --chain FORWARD)
	for mode in prefilter prefilter=syn; do
		xdpcls test --$mode "${options[@]}" rules frames.pcap >$mode 2>report || fail "$1: $(<report)"
	done
	paste kinds prefilter prefilter=syn | awk -v name="${1##*/} $2" '
		FILENAME == "routed" { routed[$1]; next }
		FILENAME == "accepted" { accepted[$1]; next }
		FNR in accepted { passes++ }
		FNR in accepted && /drop/ { print name ": iptables accepts frame " FNR ": " $0; wrong = 1 }
		FNR in routed && !(FNR in accepted) {
			drops++; plain += $3 == "drop"; syn += $5 == "drop"; syns += $1 == "syn"
		}
		END {
			printf "# %s: iptables accepts %d and drops %d (%d SYNs); the prefilter takes %d, with =syn %d\n",
				name, passes, drops, syns, plain, syn
			print passes, syn >>"../totals"
			exit wrong
		}' routed accepted -
}

# Most of a comparison is spent waiting for the kernel, so all run at once.
start_comparing() {
	(cd "$(mktemp -d -p .)" && unshare --net bash -ec 'compare "$@"' - "$@") &
	started+=($!)
}

story_no_prefilter_drops_what_iptables_accepts() {
	needs_data iptables
	local tool file job started=() failed=false
	for tool in iptables-restore ipset nft; do
		command -v $tool >/dev/null || skip "needs $tool"
	done
	unshare --net true 2>/dev/null || skip "needs root, for namespaces"
	export top data binary
	export -f compare route survivors sets_of xdpcls fail
	for file in "$data"/iptables/*; do
		start_comparing "$file" input
	done
	for file in "$data"/iptables/{tum-*,shorewall-2014.v4,openlab.v4}; do
		start_comparing "$file" forward
	done
	for job in "${started[@]}"; do
		wait "$job" || failed=true
	done
	! $failed || fail "a comparison failed"
	awk '{ passes += $1; taken += $2 } END { exit !(passes > 1000 && taken > 1000) }' totals ||
		fail "too few frames were accepted, or dropped early, to show anything"
}

tell_stories "$@"

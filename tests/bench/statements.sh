# shellcheck shell=bash disable=SC2154 # run.sh sets $xdpcls and $bench
# The part "statements" of run.sh: what limits and dynamic sets cost, and the slowest packet.

# under POLICY MODE WARM_MS MS CORES SOURCES PORTS: see statements.c.
under() {
	"$xdpcls" load - --dev forged0 <<<"$1" >/dev/null 2>warnings || cat warnings >&2
	nice -n -20 "$bench/statements" "$bench/statements.bpf.o" forged0 "${@:2}"
}

# statement_row NAME POLICY SOURCES PORTS
statement_row() {
	printf '%-44s %7s %7s\n' "$1" "$(under "$2" rate 30 200 1 "$3" "$4")" "$(under "$2" rate 30 200 2 "$3" "$4")"
}

# worst_row NAME POLICY WARM_MS MS
worst_row() {
	local times
	read -ra times < <(under "$2" worst "$3" "$4" 1 0 1)
	printf '%-44s %7s %12s %7s\n' "$1" "${times[@]}"
}

# eight_meters NAME [TIMEOUT]
eight_meters() {
	local n
	for n in {1..8}; do
		echo "meter $1$n { ip saddr ${2:-} limit rate over 50/second } drop"
	done
}

# timed_networks COUNT: prefixes of 12 lengths, spread over all addresses.
timed_networks() {
	echo 'set n { type ipv4_addr; flags interval; timeout 1h; elements = {'
	awk -v count="$1" 'BEGIN { for (i = 0; i < count; i++) printf "%d.%d.0.0/%d,\n", i % 223 + 1, i / 223, 17 + i % 12 }'
	printf '%s\n' '} }' 'ip saddr @n drop'
}

measure_statements() {
	local high='500000000/second burst 1000000 packets'
	local set='set s { type ipv4_addr; flags dynamic, timeout; timeout 1m; size 8192; }'$'\n'
	ip link add forged0 type veth peer name forged1
	printf '%-44s %7s %7s\n' 'ns a packet on each of' '1 core' '2 cores'
	statement_row 'no statement' 'udp dport 0 drop' 0 1
	statement_row 'a limit that is kept' "udp dport 0 limit rate $high drop" 0 1
	statement_row 'the same with a burst of 5' 'udp dport 0 limit rate 500000000/second drop' 0 1
	statement_row 'a flood over 1,000 a second' 'udp dport 0 limit rate over 1000/second drop' 0 1
	statement_row 'a flood over 5,000,000 a second' \
		'udp dport 0 limit rate over 5000000/second burst 100000 packets drop' 0 1
	statement_row '2,000 rules' "$(seq -f 'udp dport %g drop' 0 1999)" 0 2000
	statement_row '2,000 rules with a limit each' "$(seq -f "udp dport %g limit rate $high drop" 0 1999)" 0 2000
	statement_row 'a meter, from 4,096 sources' \
		"$set update @s { ip saddr limit rate over 50/second } drop" 4096 1
	statement_row 'a full meter, from forged sources' \
		"$set update @s { ip saddr limit rate over 50/second } drop" 0 1
	statement_row 'renewing 4,096 elements' "$set update @s { ip saddr } drop" 4096 1
	statement_row 'matching those' "$set ip saddr @s drop" 4096 1
	statement_row 'matching 100 networks that expire' "$(timed_networks 100)" 0 1
	statement_row 'matching 10,000' "$(timed_networks 10000)" 0 1
	echo
	printf '%-44s %7s %12s %7s\n' 'forged sources, in microseconds' 99% 'over 20, /s' slowest
	worst_row 'no statement: the interrupts alone' drop 0 2000
	worst_row 'eight full meters that are never swept' "$(eight_meters lasting)" 2000 2000
	worst_row 'eight meters as they fill' "$(eight_meters slow 'timeout 1m')" 0 200
	worst_row 'the same, full' "$(eight_meters slow 'timeout 1m')" 2000 2000
	worst_row 'eight whose elements keep expiring' "$(eight_meters fast 'timeout 2s')" 2500 2000
}

part_statements() {
	apart measure_statements
}

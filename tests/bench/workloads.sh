# shellcheck shell=bash
# Seeded rules, and packets for them.

# Prints COUNT rows of "SOURCE/LENGTH DESTINATION/LENGTH PORT", no two of which overlap.
draw_rules() {
	awk -v count="$1" '
		function network() { return int(rand() * 100) + 11 "." int(rand() * 256) "." int(rand() * 256) }
		function prefix(net) { return rand() < 0.5 ? net ".0/24" : net "." int(rand() * 254) + 1 "/32" }
		BEGIN {
			srand(1)
			while (made < count) {
				source = network()
				if (seen[source]++)
					continue
				print prefix(source), prefix(network()), int(rand() * 2000) + 1
				made++
			}
		}'
}

# Prints a packet inside each of 32,768 rows picked from standard input.
draw_packets() {
	awk '
		function inside(prefix) {
			sub(/\/32/, "", prefix)
			sub(/0\/24/, int(rand() * 254) + 1, prefix)
			return prefix
		}
		{ rows[NR] = $0 }
		END {
			srand(2)
			for (i = 0; i < 32768; i++) {
				split(rows[int(rand() * NR) + 1], row)
				print "udp src=" inside(row[1]), "dst=" inside(row[2]), "dport=" row[3]
			}
		}'
}

# Prints a packet at the low corner of each of 32,768 ClassBench rules picked from standard input.
draw_classbench_packets() {
	awk -F '[@/ \t:]+' '
		{ rows[NR] = "protocol=" ($10 == "0x00" ? 17 : $10) " src=" $2 " dst=" $4 " sport=" $6 " dport=" $8 }
		END {
			srand(3)
			for (i = 0; i < 32768; i++)
				print rows[int(rand() * NR) + 1]
		}'
}

as_rules() {
	awk '{ print "ip saddr", $1, "ip daddr", $2, "udp dport", $3, "counter drop" }'
}

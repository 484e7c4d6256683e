# shellcheck shell=bash
# Policies that are hard for check and diff. "shape NAME SIZE [FAMILY]" prints one, and FAMILY is ip
# or ip6. Every rule is needed, except in "dead-targets" and "known-macs".

shape() {
	awk -v shape="$1" -v n="$2" -v ip="${3:-ip}" '
	function host(i) {
		if (ip == "ip6")
			return sprintf("2001:db8:%x:%x::1", int(i / 65536), i % 65536)
		return sprintf("%d.%d.%d.%d", 1 + int(i / 2 ^ 24) % 223, int(i / 65536) % 256, int(i / 256) % 256, i % 256)
	}
	function scattered(i) { return host(i * 2654435761 % 2 ^ 31) }
	# The addresses are neighbours of the one that the search tries first.
	function mac(i) { return sprintf("02:00:00:00:%02x:%02x", int((i - 1) / 256), (i - 1) % 256) }
	function hex(bits,    text) {
		for (text = "0x"; bits > 0; bits -= 8)
			text = text sprintf("%02x", 1 + (seed = (seed * 75 + 74) % 65537) % 255)
		return text
	}
	function list(name, first, count, flags,    i) {
		printf "set %s { type ipv%d_addr; %s elements = { ", name, ip == "ip6" ? 6 : 4, flags
		for (i = 0; i < count; i++)
			printf "%s%s", i ? ", " : "", scattered(first + i)
		print " } }"
	}
	# A chain for each of n sources, behind a verdict map.
	function targets(matches, verb, body,    i) {
		print "table inet t {"
		for (i = 1; i <= n; i++)
			printf "chain c%d {\n" body "\n}\n", i, 1024 + i
		if (matches ~ /@/)
			list("big", 1, 3000)
		printf "chain base { type filter hook input priority 0\n%s %s saddr vmap { ", matches, ip
		for (i = 1; i <= n; i++)
			printf "%s%s : %s c%d", (i > 1 ? ", " : ""), host(i), verb, i
		print " }\n}\n}"
	}
	function rule(i) {
		if (shape == "list" || shape == "lists" && i % 2 || shape == "timed-list")
			return ip " saddr @big " ip " daddr " host(i) " drop"
		if (shape == "lists")
			return ip " daddr @other " ip " saddr " host(i) " drop"
		if (shape == "list-limits")
			return ip " saddr @big udp dport " (1024 + i) " limit rate over " i "/second drop"
		if (shape == "macs" || shape == "known-macs")
			return "ether saddr " mac(i) " " ip " saddr != " host(i) " drop"
		if (shape == "hosts")
			return ip " saddr " host(i) " ether saddr != " mac(i) " drop"
		if (shape == "payload")
			return "udp dport 53 @th,160," (48 + i % 11 * 8) " " hex(48 + i % 11 * 8) " drop"
		if (shape == "offsets")
			return "udp dport 53 @th," (64 + i % 200 * 8) ",32 " hex(32) " drop"
		if (shape == "limits")
			return ip " saddr " host(i) " limit rate over 10/second drop"
		if (shape == "rates")
			return "udp dport 53 limit rate over " i "/second drop"
		if (shape == "meters")
			return "udp dport " (1024 + i) " update @m { " ip " saddr limit rate over 10/second } drop"
		exit 2
	}
	BEGIN {
		if (shape == "jumps" || shape == "gotos") {
			targets("", substr(shape, 1, 4), "tcp dport %d accept\nmeta l4proto tcp drop")
			exit
		}
		if (shape == "dead-targets") {
			targets("meta l4proto tcp", "jump", "udp dport %d drop")
			exit
		}
		if (shape == "returns") {
			targets(ip " daddr != @big", "jump", "tcp dport %d return\nmeta l4proto tcp drop")
			exit
		}
		if (shape ~ /list/)
			list("big", 1, 30 * n, shape == "timed-list" ? "flags timeout;" : "")
		if (shape == "lists")
			list("other", 1 + 30 * n, 30 * n)
		if (shape == "meters")
			printf "set m { type ipv%d_addr; flags dynamic; }\n", ip == "ip6" ? 6 : 4
		for (i = 1; i <= n; i++)
			print rule(i)
		if (shape != "known-macs")
			exit
		# The last rule is shadowed, by all the others together.
		known = "ether saddr " mac(1) "-" mac(n) " " ip " saddr "
		print known host(1) "-" host(n) " accept"
		print known "!= " host(0) " drop"
	}'
}

# without_a_rule FILE: leaves out the middle one of the rules that drop.
without_a_rule() {
	awk -v half="$(($(grep -c 'drop$' "$1") / 2))" '!/drop$/ || seen++ != half' "$1"
}

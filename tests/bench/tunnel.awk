# 10,000 blocked networks and the amplifiers' ports, in the tunnel that $TUNNEL names: plain, gre or
# vxlan. Half of the packets come from a blocked network.
function policy(    i, outer, inner) {
	outer = ENVIRON["TUNNEL"] == "vxlan" ? "udp dport 4789 " : ""
	inner = ENVIRON["TUNNEL"] == "plain" ? "" : ENVIRON["TUNNEL"] " "
	for (i = 0; i < 10000; i++) {
		networks[i] = 11 + int(i / 100) "." i % 100 "." below(256)
		prefixes[i] = networks[i] ".0/24"
	}
	named_set("blocked", "type ipv4_addr; flags interval", prefixes)
	base_chain("ingress")
	rule(outer inner "ip saddr @blocked drop")
	rule(outer inner AMPLIFIERS " drop")
	rule("}")
}

function frame(    source, sport, byte, packet) {
	source = chance(0.5) ? networks[below(10000)] "." below(256) : host()
	sport = one_of("53 1900 " port())
	if (ENVIRON["TUNNEL"] == "plain")
		return "udp src=" source " sport=" sport " dport=443"
	split(source, byte, ".")
	packet = sprintf("4500001c0000000040110000%02x%02x%02x%02xcb00710a%04x01bb00080000",
		byte[1], byte[2], byte[3], byte[4], sport)
	# GRE's flags and type lie where ports do, and a key follows.
	if (ENVIRON["TUNNEL"] == "gre")
		return "protocol=47 sport=8192 dport=2048 payload=" packet
	return "udp dport=4789 payload=0800000000000a00" "0200000000020200000000010800" packet
}

# Meters and limits. Forged sources outnumber the room for them, as in a real flood.
function policy() {
	rule("set syn4 { type ipv4_addr; size 8192; flags dynamic, timeout; timeout 1m; }")
	rule("set syn6 { type ipv6_addr; size 8192; flags dynamic, timeout; timeout 1m; }")
	rule("chain syns {")
	rule("tcp option maxseg size < 536 counter drop")
	rule("update @syn4 { ip saddr limit rate over " RATE " } counter drop")
	rule("update @syn6 { ip6 saddr limit rate over " RATE " } counter drop")
	rule("limit rate over " RATE " counter drop")
	rule("}")
	base_chain("ingress")
	rule(AMPLIFIERS " counter drop")
	rule("udp sport 123 udp length > 56 counter drop")
	rule("tcp flags & (fin | syn | rst | ack) == 0 counter drop")
	rule("tcp flags & (fin | syn) == fin | syn counter drop")
	rule("tcp flags & (syn | ack) == syn jump syns")
	rule("icmp type echo-request limit rate over " RATE " counter drop")
	rule("udp dport 53 limit rate over " RATE " counter drop")
	rule("}")
}

function frame() { return internet() }

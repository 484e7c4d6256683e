# A policy that logs what it drops, and new connections. Nobody reads the log.
function policy() {
	rule("chain refuse {")
	rule("limit rate 10/second log prefix \"refused: \" group 1")
	rule("counter drop")
	rule("}")
	base_chain("ingress")
	rule("ip saddr { 10.0.0.0/8, 127.0.0.0/8 } log prefix \"spoofed: \" group 1 counter drop")
	rule("tcp flags & (fin | syn) == fin | syn log prefix \"scan: \" group 1 counter drop")
	rule(AMPLIFIERS " log prefix \"reflection: \" group 1 counter drop")
	rule("tcp flags == syn log prefix \"new: \" group 1")
	rule("tcp dport { 80, 443 } counter accept")
	rule("udp dport { 53, 443 } counter accept")
	rule("meta l4proto { icmp, icmpv6 } counter accept")
	rule("goto refuse")
	rule("}")
}

function frame() { return internet() }

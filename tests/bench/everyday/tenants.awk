# A verdict map to 1,000 servers, each with a chain of its own.
function policy(    i, gotos) {
	for (i = 0; i < 1000; i++) {
		servers[i] = "198." 18 + int(i / 512) "." int(i / 2) % 256 "." i % 2 * 128 + below(128)
		gotos = gotos servers[i] " : goto tenant" i ", "
		rule("chain tenant" i " {")
		rule("ip saddr " net24() ".0/24 tcp dport 22 counter accept")
		rule("tcp dport { 80, 443, " port() " } counter accept")
		rule("udp dport " port() " counter accept")
		rule("udp sport { 53, 123 } limit rate " RATE " counter accept")
		rule("icmp type echo-request limit rate " RATE " counter accept")
		rule("counter drop")
		rule("}")
	}
	base_chain("ingress")
	rule("ip daddr vmap { " gotos "}")
	rule("}")
}

function frame() { return internet("", servers[below(1000)]) }

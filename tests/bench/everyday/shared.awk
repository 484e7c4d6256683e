# 100 servers whose chains all jump to the same two chains, and go on after them.
function policy(    i) {
	rule("chain scrub {")
	rule("ip saddr 192.0.2.0/24 counter return")
	rule("ip saddr { 10.0.0.0/8, 127.0.0.0/8, 172.16.0.0/12, 224.0.0.0/3 } counter drop")
	rule("tcp flags & (fin | syn) == fin | syn counter drop")
	rule("tcp flags & (fin | syn | rst | ack) == 0 counter drop")
	rule(AMPLIFIERS " counter drop")
	rule("icmp type echo-request limit rate " RATE " counter accept")
	rule("}")
	rule("chain admin {")
	for (i = 0; i < 10; i++)
		rule("ip saddr " net24() ".0/24 counter accept")
	rule("counter drop")
	rule("}")
	for (i = 0; i < 100; i++) {
		rule("chain server" i " {")
		rule("counter jump scrub")
		rule("tcp dport { 22, " port() " } jump admin")
		rule("tcp dport { " one_of("80 443 443") ", " port() " } counter accept")
		rule("udp dport " one_of("53 443 " port()) " counter accept")
		rule("}")
	}
	base_chain("ingress")
	rule("policy drop;")
	for (i = 0; i < 100; i++)
		rule("ip daddr 198.18.0." i " jump server" i)
	rule("udp sport { 53, 123 } counter accept")
	rule("}")
}

function frame() { return internet("", "198.18.0." below(110)) }

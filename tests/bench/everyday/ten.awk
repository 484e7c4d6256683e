# Ten plain rules on both families.
function policy() {
	base_chain("ingress")
	rule("policy drop;")
	rule("ip saddr 192.0.2.0/28 tcp dport 22 counter accept")
	rule("ip6 saddr 2001:db8::/64 tcp dport 22 counter accept")
	rule("tcp dport 22 counter drop")
	rule("ip saddr 10.0.0.0/8 counter drop")
	rule(AMPLIFIERS " counter drop")
	rule("tcp dport { 80, 443 } counter accept")
	rule("udp dport { 53, 443 } counter accept")
	rule("udp sport { 53, 123 } udp dport 32768-60999 counter accept")
	rule("ip protocol icmp counter accept")
	rule("meta l4proto icmpv6 counter accept")
	rule("}")
}

function frame() { return internet() }

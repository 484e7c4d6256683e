# Sets that change while the policy runs: 20,000 timed bans, and scanners that packets add.
function policy(    i) {
	for (i = 0; i < 10000; i++) {
		banned[i] = host()
		banned6[i] = host6()
	}
	named_set("banned4", "type ipv4_addr; flags timeout; timeout 1d", banned)
	named_set("banned6", "type ipv6_addr; flags timeout; timeout 1d", banned6)
	rule("set scanners { type ipv4_addr; size 65535; flags dynamic, timeout; timeout 1h; }")
	base_chain("ingress")
	rule("ip saddr 192.0.2.0/28 counter accept")
	rule("ip saddr @banned4 counter drop")
	rule("ip6 saddr @banned6 counter drop")
	rule("ip saddr @scanners counter drop")
	rule("tcp dport { 23, 445 } add @scanners { ip saddr } counter drop")
	rule(AMPLIFIERS " counter drop")
	rule("}")
}

function frame() { return internet(chance(0.7) ? "" : chance(0.8) ? banned[below(10000)] : banned6[below(10000)]) }

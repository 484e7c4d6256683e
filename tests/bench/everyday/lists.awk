# Block lists of 300,000 entries in both families. Half of the frames come from a listed address.
function policy(    i, friends) {
	for (i = 0; i < 200000; i++)
		abusers[i] = host()
	for (i = 0; i < 50000; i++) {
		nets[i] = below(256) "." below(256) "." 4 * below(64)
		nets6[i] = net48()
	}
	for (i = 0; i < 1000; i++)
		friends[i] = host()
	named_set("friends", "type ipv4_addr", friends)
	named_set("abusers", "type ipv4_addr", abusers)
	named_set("abroad4", "type ipv4_addr; flags interval; auto-merge", nets, ".0/22")
	named_set("abroad6", "type ipv6_addr; flags interval; auto-merge", nets6, "::/48")
	base_chain("ingress")
	rule("ip saddr @friends counter accept")
	rule("ip saddr @abusers counter drop")
	rule("ip daddr @abusers counter drop")
	rule("ip saddr @abroad4 tcp dport { 22, 443 } counter drop")
	rule("ip6 saddr @abroad6 tcp dport { 22, 443 } counter drop")
	rule(AMPLIFIERS " counter drop")
	rule("}")
}

function frame() {
	if (chance(0.5))
		return internet()
	return internet(one_of(abusers[below(200000)] " " nets[below(50000)] ".5 " nets6[below(50000)] "::5"))
}

# An edge filter, with a chain for each family and a named counter.
function policy() {
	rule("counter spoofed { }")
	rule("chain from_v4 {")
	rule("ip saddr { 0.0.0.0/8, 10.0.0.0/8, 100.64.0.0/10, 127.0.0.0/8, 169.254.0.0/16, " \
		"172.16.0.0/12, 192.168.0.0/16, 224.0.0.0/3 } counter name spoofed drop")
	rule("ip hdrlength > 5 counter drop")
	rule("ip frag-off & 0x1fff != 0 counter drop")
	rule("ip saddr 198.51.100.1 ip ttl 255 tcp dport 179 counter accept")
	rule("tcp dport 179 counter drop")
	rule("}")
	rule("chain from_v6 {")
	rule("ip6 saddr { fc00::/7, ff00::/8, 2001:db8:1::/48 } counter name spoofed drop")
	rule("icmpv6 type { nd-router-advert, nd-neighbor-solicit, nd-neighbor-advert } " \
		"ip6 hoplimit != 255 counter drop")
	rule("}")
	base_chain("ingress")
	rule("meta protocol vmap { ip : jump from_v4, ip6 : jump from_v6, arp : accept }")
	rule("meta l4proto . th dport { tcp . 23, tcp . 445, udp . 137, udp . 161 } counter drop")
	rule("}")
}

function frame() { return internet() }

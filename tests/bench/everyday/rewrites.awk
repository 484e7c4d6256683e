# Marks traffic by class, and then matches on the mark.
function policy() {
	base_chain("ingress")
	rule("ip saddr != 198.51.100.0/24 ip dscp set cs0")
	rule("ip6 saddr != 2001:db8::/32 ip6 dscp set cs0")
	rule("udp dport { 53, 5060 } ip dscp set ef counter accept")
	rule("udp dport { 53, 5060 } ip6 dscp set ef counter accept")
	rule("tcp dport { 22, 179 } ip dscp set cs6")
	rule("tcp dport 443 ip dscp set af21")
	rule(AMPLIFIERS " ip dscp set cs1")
	rule("tcp dport 80 ether saddr set 02:00:5e:00:53:01 counter accept")
	rule("ip dscp cs1 counter drop")
	rule("}")
}

function frame() { return internet() " dscp=" one_of("0 0 0 10 46") }

# Attack fingerprints on the rarer header fields.
function policy() {
	base_chain("ingress")
	rule("ether saddr 02:00:5e:00:53:01 counter drop")
	rule("meta pkttype { broadcast, multicast } counter drop")
	rule("vlan id 666 counter drop")
	rule("ip ttl < 5 counter drop")
	rule("ip6 hoplimit < 5 counter drop")
	rule("ip id 54321 tcp window 65535 counter drop")
	rule("tcp flags == syn tcp window { 0, 1024 } counter drop")
	rule("tcp flags == syn tcp option maxseg missing counter drop")
	rule("tcp doff < 5 counter drop")
	rule("ip dscp { cs6, cs7 } ip saddr != 198.51.100.0/24 counter drop")
	rule("ip ecn ce udp length > 512 counter drop")
	rule("ip frag-off & 0x2000 != 0 ip length < 400 counter drop")
	rule("ip saddr & 0.0.0.255 == 0.0.0.255 counter drop")
	rule("exthdr rt exists counter drop")
	rule("ip6 flowlabel 0 udp dport 443 counter drop")
	rule("icmp type echo-request meta length > 1000 counter drop")
	rule("}")
}

function frame() {
	return internet() " ttl=" 1 + below(128) " id=" one_of("54321 " port() " " port()) \
		" window=" one_of("1024 29200 29200 64240 64240 65535") " dscp=" one_of("0 0 0 0 0 10 46 48")
}

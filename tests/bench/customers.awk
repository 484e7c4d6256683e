# SIZE customers, each with a chain, a ban set and a meter at its own rate. The frames come from
# random sources, and go to the first $BUSY customers, or else to all.
function network(i) { return "10." int(i / 256) "." i % 256 }

function policy(    i) {
	rule("chain common { udp sport { 19, 1900, 11211 } drop; }")
	for (i = 0; i < size; i++) {
		rule("set ban" i " { type ipv4_addr; flags timeout; elements = { 192.0.2." i % 256 " }; }")
		rule("chain customer" i " {")
		rule("ip saddr @ban" i " drop")
		rule("meter rate" i " { ip saddr timeout 1m limit rate over " 1000000 + i "/second burst 100000 packets } drop")
		rule("jump common")
		rule("tcp dport " 1024 + i % 1000 " drop")
		rule("}")
	}
	rule("map customers { type ipv4_addr : verdict; flags interval; elements = {")
	for (i = 0; i < size; i++)
		rule(network(i) ".0/24 : jump customer" i ",")
	rule("}; }")
	base_chain("ingress")
	rule("ip daddr vmap @customers")
	rule("}")
}

function frame() { return internet("", network(below(ENVIRON["BUSY"] ? ENVIRON["BUSY"] : size)) "." below(256)) }

# 200 payload signatures, at five offsets on four ports. Half of the frames carry one.
function policy(    i) {
	base_chain("ingress")
	for (i = 0; i < 200; i++) {
		offsets[i] = one_of("0 4 8 12 20")
		marks[i] = hex(4)
		ports[i] = one_of("53 443 27015 30120")
		rule("udp dport " ports[i] " @th," 64 + 8 * offsets[i] ",32 0x" marks[i] " counter drop")
	}
	rule("}")
}

function frame(    i) {
	if (chance(0.5))
		return internet()
	i = below(200)
	return internet(host()) " udp dport=" ports[i] " payload=" hex(offsets[i]) marks[i]
}

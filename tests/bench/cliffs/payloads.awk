# size: 1000
# Signatures of 48 to 128 bits at one offset. Most frames that miss them still reach the port.
function policy(    i, bytes) {
	base_chain("ingress")
	for (i = 0; i < size; i++) {
		bytes = 6 + below(11)
		marks[i] = hex(bytes)
		rule("udp dport 53 @th,160," 8 * bytes " 0x" marks[i] " drop")
	}
	rule("}")
}

function frame() {
	if (chance(0.1))
		return internet()
	return internet() " udp dport=53 payload=" hex(12) (chance(0.5) ? marks[below(size)] : hex(16))
}

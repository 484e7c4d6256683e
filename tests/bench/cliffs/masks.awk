# size: 1000
# Fingerprints on rare fields, and addresses under masks that are no prefixes.
function policy(    i) {
	base_chain("ingress")
	for (i = 0; i < size; i++)
		rule(fingerprint(i) " drop")
	rule("}")
}

function fingerprint(i,    a, b, c) {
	a = port()
	b = below(256)
	c = below(256)
	if (i % 4 == 0) {
		hit[i] = "id=" a " ttl=" b
		return "ip id " a " ip ttl " b
	}
	if (i % 4 == 1) {
		hit[i] = "tcp window=" a " dscp=" b % 64
		return "ip dscp " b % 64 " tcp window " a
	}
	if (i % 4 == 2) {
		hit[i] = "src=" b "." below(256) "." below(256) "." c
		return "ip saddr & 255.0.0.255 == " b ".0.0." c
	}
	# One of 64 masks, each with a run of high bits and a run of low bits.
	b = 65536 - 2 ^ (8 + below(8)) + 2 ^ (1 + below(8)) - 1
	a = a - a % 2 ^ 15 + a % 2
	hit[i] = "id=" a " src=" below(256) "." c ".0." i % 256
	return "ip id & " b " == " a " ip saddr & 0.255.0.255 == 0." c ".0." i % 256
}

function frame() { return hit_or_miss() }

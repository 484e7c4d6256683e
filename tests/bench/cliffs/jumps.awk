# size: 1000
# Jumps on mixed fields, to small chains that often return.
function policy(    i) {
	for (i = 0; i < size; i++) {
		rule("chain small" i " {")
		rule("ip saddr " below(224) ".0.0.0/8 counter accept")
		rule("udp sport { 19, 1900, " port() " } counter drop")
		rule("tcp flags syn tcp sport < " port() " counter drop")
		rule("}")
	}
	base_chain("ingress")
	for (i = 0; i < size; i++)
		rule(mixed_match(i) " jump small" i)
	rule("}")
}

function frame() { return hit_or_miss() }

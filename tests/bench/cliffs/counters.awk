# size: 3000
# Rules that only count, on mixed fields.
function policy(    i) {
	base_chain("ingress")
	for (i = 0; i < size; i++)
		rule(mixed_match(i) " counter")
	rule(AMPLIFIERS " drop")
	rule("}")
}

function frame() { return hit_or_miss() }

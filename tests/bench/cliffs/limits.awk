# size: 4000
# Limits on a source, a destination or a port, in turn.
function policy(    i) {
	base_chain("ingress")
	for (i = 0; i < size; i++)
		rule(mixed_match(i) " limit rate over " RATE " drop")
	rule(AMPLIFIERS " drop")
	rule("}")
}

function frame() { return hit_or_miss() }

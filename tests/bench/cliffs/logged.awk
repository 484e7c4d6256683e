# size: 500
# Pairs of rules that log and then drop, on sources and ports in turn.
function policy(    i, test) {
	base_chain("ingress")
	for (i = 0; i < size; i++) {
		test = match_on(i % 2 ? "dport" : "src", i)
		rule(test " log group 1")
		rule(test " drop")
	}
	rule("}")
}

function frame() { return hit_or_miss() }

# size: 1000
# Each source, destination or port is closed to all but one value of another field.
function policy(    i, but) {
	split("tcp sport != ,ip saddr != ,ip daddr != ", but, ",")
	base_chain("ingress")
	for (i = 0; i < size; i++)
		rule(mixed_match(i) " " but[i % 3 + 1] (i % 3 ? net24() ".0/24" : port()) " drop")
	rule("}")
}

function frame() { return hit_or_miss() }

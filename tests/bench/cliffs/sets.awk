# size: 2000
# Rules with two sets of 50 addresses each. A third of the frames pair one rule's source with
# another's destination.
function policy(    i) {
	for (i = 0; i < size; i++) {
		host_set("from" i, sources, i)
		host_set("to" i, destinations, i)
	}
	base_chain("ingress")
	rule("policy drop;")
	for (i = 0; i < size; i++)
		rule("ip saddr @from" i " ip daddr @to" i " tcp dport { 80, 443, " port() " } accept")
	rule("}")
}

function host_set(name, all, i,    j, elements) {
	for (j = 0; j < 50; j++)
		elements[j] = all[i, j] = host()
	named_set(name, "type ipv4_addr", elements)
}

function frame(    i) {
	if (chance(1 / 3))
		return internet()
	i = below(size)
	return internet(sources[i, below(50)], destinations[chance(0.5) ? i : below(size), below(50)])
}

# usage: awk -v kind=acl|fw|ipc -v count=RULES [-v seed=N] -f classbench.awk
#
# Prints distinct rules in ClassBench's format, narrow ones first. The kinds follow its three: access
# lists have long prefixes and exact ports, firewalls many wildcards and ranges, and IP chains lie
# between. The weights are our own, so figures from these sets do not compare with published ones.

function below(n) { return int(rand() * n) }

# Picks from "VALUE:WEIGHT ...", whose weights add up to 100.
function weighted(choices,    choice, part, i, left) {
	left = below(100)
	for (i = split(choices, choice, " "); left >= 0; i--) {
		split(choice[i], part, ":")
		left -= part[2]
	}
	return part[1]
}

# Addresses crowd into a few sites and subnets, so that prefixes nest and repeat.
function prefix(side, bits,    site, subnet, address) {
	site = int(rand() ^ 2 * (4 + count / 100))
	subnet = int(rand() ^ 2 * 32)
	if (!((side, site) in sites))
		sites[side, site] = 256 + below(223 * 256)
	if (!((side, site, subnet) in subnets))
		subnets[side, site, subnet] = below(256)
	address = (sites[side, site] * 256 + subnets[side, site, subnet]) * 256 + below(256)
	address -= address % 2 ^ (32 - bits)
	return int(address / 2 ^ 24) "." int(address / 2 ^ 16) % 256 "." int(address / 256) % 256 "." \
		address % 256 "/" bits
}

function ports(class,    low) {
	if (class == "any")
		return "0 : 65535"
	if (class == "high")
		return "1024 : 65535"
	low = services[int(rand() ^ 3 * 200)]
	return low " : " (class == "range" ? low + 1 + low % 97 : low)
}

function draw(    pair, bits, protocol, has_ports, sport, dport) {
	pair = weighted(LENGTHS[kind])
	split(pair, bits, ",")
	protocol = weighted(PROTOCOLS[kind])
	has_ports = protocol == "06" || protocol == "11"
	sport = has_ports ? weighted(SPORTS[kind]) : "any"
	dport = has_ports ? weighted(DPORTS[kind]) : "any"
	narrowness = bits[1] + bits[2] + 8 * ((sport != "any") + (dport != "any") + (protocol != "00"))
	return "@" prefix("src", bits[1]) "\t" prefix("dst", bits[2]) "\t" ports(sport) "\t" ports(dport) \
		"\t0x" protocol "/0x" (protocol == "00" ? "00" : "FF")
}

BEGIN {
	LENGTHS["acl"] = "32,32:45 32,24:15 24,32:12 28,28:8 24,24:8 32,16:4 16,32:4 0,32:2 22,8:1 32,0:1"
	LENGTHS["fw"] = "0,32:28 32,0:18 32,32:16 0,24:8 28,0:8 21,32:8 32,24:7 16,28:4 24,24:3"
	LENGTHS["ipc"] = "32,32:22 24,24:20 32,24:14 24,32:14 16,24:8 24,16:7 0,32:5 32,0:4 23,27:6"
	PROTOCOLS["acl"] = "06:78 11:10 01:4 00:8"
	PROTOCOLS["fw"] = "06:52 11:32 01:6 2F:5 00:5"
	PROTOCOLS["ipc"] = "06:30 11:34 01:3 32:2 00:31"
	SPORTS["acl"] = "any:100"
	SPORTS["fw"] = "any:70 high:18 exact:12"
	SPORTS["ipc"] = "any:78 exact:14 high:5 range:3"
	DPORTS["acl"] = "exact:62 any:24 range:14"
	DPORTS["fw"] = "exact:54 any:24 high:16 range:6"
	DPORTS["ipc"] = "exact:52 any:36 range:7 high:5"
	srand(seed ? seed : 1)
	for (i = 0; i < 200; i++)
		services[i] = 1 + below(i < 40 ? 1023 : 40000)
	for (made = 0; made < count; made += !seen[rule]++) {
		rule = draw()
		if (!(rule in seen))
			rules[narrowness, ranks[narrowness]++ + 0] = rule
	}
	for (narrowness = 88; narrowness >= 0; narrowness--)
		for (i = 0; i < ranks[narrowness]; i++)
			print rules[narrowness, i]
}

# usage: awk -v out=NAME [-v size=RULES] [-v seed=N] -f case.awk -f CASE.awk
#
# Writes a policy to NAME.nft, and its traffic to NAME.frames in the words of tests/support/frames/frame_spec.h.
# CASE.awk defines policy(), which prints the inside of a table, and frame(), which returns a frame.

function below(n) { return int(rand() * n) }
function chance(p) { return rand() < p }
function one_of(words,    word) { return word[below(split(words, word, " ")) + 1] }
function port() { return 1024 + below(64512) }
function net24() { return below(256) "." below(256) "." below(256) }
function host() { return net24() "." below(256) }
function net48() { return sprintf("%x:%x:%x", 8192 + below(4096), below(65536), below(65536)) }
function host6() { return sprintf("%s:%x::%x:%x", net48(), below(65536), below(65536), below(65536)) }
function hex(bytes,    digits) {
	while (bytes-- > 0)
		digits = digits sprintf("%02x", below(256))
	return digits
}

# What a public server gets during an attack. Unless an address is given, a fifth is IPv6.
function internet(src, dst,    ipv6, ip, kind) {
	ipv6 = src dst == "" ? chance(0.2) : index(src dst, ":")
	ip = "src=" (src != "" ? src : ipv6 ? host6() : host())
	ip = ip " dst=" (dst != "" ? dst : ipv6 ? "2001:db8:1::10" : SERVER) " ttl=57"
	kind = below(100)
	if (kind < 35)
		return ip " tcp sport=" port() " dport=" one_of("80 443 443") " flags=" one_of("16 16 24")
	if (kind < 60)
		return ip " tcp sport=" port() " dport=443 flags=2 mss=" one_of("1460 1460 1400 200")
	if (kind < 70)
		return ip " tcp sport=" port() " dport=" one_of("22 23 179 445 " port()) \
			" flags=" one_of("2 2 0 3") " mss=1460"
	if (kind >= 97)
		return ip (ipv6 ? " icmpv6 type=128" : " icmp type=8") " code=0"
	ip = ip " udp udplength=" (ipv6 ? 42 : 62)
	if (kind < 85)
		return ip " sport=" one_of("19 53 123 389 1900 11211") " dport=" port()
	return ip " sport=" port() " dport=" one_of("53 161 443 " port())
}

# Returns a match on one value of "src", "dst" or "dport". hit[i] gets words that make it true.
function match_on(field, i,    value) {
	value = field == "dport" ? port() : host()
	hit[i] = (field == "dport" ? "tcp " : "") field "=" value
	return (field == "src" ? "ip saddr " : field == "dst" ? "ip daddr " : "tcp dport ") value
}

function mixed_match(i) { return match_on(i % 3 == 0 ? "src" : i % 3 == 1 ? "dst" : "dport", i) }

# Half of the frames are aimed at a rule. Later words override earlier ones.
function hit_or_miss() { return chance(0.5) ? internet(host()) " " hit[below(size)] : internet() }

function rule(text) { print text >(out ".nft") }
function base_chain(name, priority) {
	rule("chain " name " { type filter hook ingress device \"in0\" priority " priority + 0 ";")
}

# Declares a set of the elements of an array, which counts from 0. Each gets the suffix.
function named_set(name, properties, elements, suffix,    i) {
	rule("set " name " { " properties "; elements = {")
	for (i = 0; i in elements; i++)
		rule(elements[i] suffix ",")
	rule("} }")
}

BEGIN {
	SERVER = "203.0.113.10"
	AMPLIFIERS = "udp sport { 19, 389, 1900, 11211 }"
	# A limit that costs its time and drops nothing, so that every filter passes the same frames.
	RATE = "500000000/second burst 1000000 packets"
	srand(seed ? seed : 1)
	rule("table netdev bench {")
	policy()
	rule("}")
	for (made = 0; made < 65536; made++)
		print frame(), "length=96" >(out ".frames")
}

/* Random dumps and sets go through real iptables and through xdpcls, as they are and converted. */
#include "tests/support/harness/chance.h"
#include "tests/support/netns/iptables_rig.h"

#define DUMPS 12
#define PACKETS 1500
#define CHAINS 4
#define RULES_PATH "/run/rules"
#define SETS_PATH "/run/sets"

#define PICK(...)                                            \
	({                                                   \
		const char *const texts[] = { __VA_ARGS__ }; \
		texts[random_below(ARRAY_SIZE(texts))];      \
	})

static bool ipv6;

/* In a pattern a capital after % stands for a random value, and %! may negate. */
static const char *value_of(char letter)
{
	switch (letter) {
	case '!':
		return one_in(3) ? "! " : "";
	case 'A':
		return ipv6 ? PICK("fd00::", "fd00::9", "fd00:1::", "fd00:1::80") :
			      PICK("10.0.0.0", "10.0.0.9", "10.1.0.0", "10.1.0.128");
	case 'L':
		return ipv6 ? PICK("16", "32", "121", "128") : PICK("8", "16", "25", "32");
	case 'M':
		return ipv6 ? "ffff:0:ffff::ff" : "255.0.255.15";
	case 'R':
		return ipv6 ? "fd00::5-fd00:1::7" : "10.0.0.5-10.1.0.7";
	case 'P':
		return PICK("0", "22", "80", "1024", "65535");
	case 'S':
		return PICK("22", "53", ":80", "1024:", "79:81", "0:1023");
	case 'T':
		return PICK("tcp", "udp", "sctp");
	case 'D':
		return PICK("src", "dst");
	case 'F':
		return PICK("SYN", "SYN,ACK", "ALL", "FIN,PSH,URG", "SYN,RST,ACK,FIN");
	case 'I':
		return ipv6 ? PICK("128", "1/4", "no-route", "ping", "packet-too-big") :
			      PICK("8", "3/4", "any", "pong", "host-unreachable", "time-exceeded");
	case 'H':
		return PICK("0", "1", "64", "255");
	case 'X':
		return PICK("nets", "drop");
	case 'N':
		return PICK("", " nomatch", "");
	default:
		FAIL("no pattern has %%%c", letter);
	}
}

static void expand(struct text *out, const char *pattern)
{
	for (; *pattern; pattern++)
		if (*pattern == '%')
			text_add(out, value_of(*++pattern));
		else
			text_add_bytes(out, pattern, 1);
}

/* A kernel may lack the module that a pattern needs, or the type of a set. */
static bool kernel_takes(const char *pattern)
{
	static struct {
		const char *pattern;
		bool taken;
	} known[2][64];
	AUTO_TEXT struct text sample = { 0 };
	size_t i = 0;

	while (known[ipv6][i].pattern && known[ipv6][i].pattern != pattern)
		i++;
	if (!known[ipv6][i].pattern) {
		expand(&sample, pattern);
		known[ipv6][i].pattern = pattern;
		known[ipv6][i].taken =
			shell_run("unshare --net sh -c 'ipset restore -exist <" SETS_PATH
				  "; ip%stables-nft -A INPUT %s' 2>/dev/null",
				  ipv6 ? "6" : "", sample.at);
		if (!known[ipv6][i].taken)
			printf("note: this kernel does not take%s\n", sample.at);
	}
	return known[ipv6][i].taken;
}

static void expand_if_taken(struct text *out, const char *pattern)
{
	if (kernel_takes(pattern))
		expand(out, pattern);
}

static const char *transport_pattern(void)
{
	return PICK(" %!-p %T", " -p %T %!--dport %S",
		    " -p udp -m udp %!--sport 53:80 %!--dport %S", " -p tcp %!--syn",
		    " -p tcp -m tcp %!--tcp-flags %F %F", " -p tcp -m tcp",
		    " -p %T -m multiport %!--ports 22,79:81,1024",
		    " -p %T -m multiport %!--dports %P,443,8000:8080", " -p 47",
		    " -p tcp %!--tcp-flags %F NONE",
		    ipv6 ? " -p ipv6-icmp %!--icmpv6-type %I" : " -p icmp %!--icmp-type %I");
}

static const char *other_pattern(void)
{
	return PICK(" -m iprange %!--%D-range %R", " -m length %!--length 72:100",
		    " -m mac %!--mac-source 02:00:00:00:0A:01", " -m dscp %!--dscp-class EF",
		    " -m tos %!--tos 0x11/0x1d", " -m comment --comment \"a -j \\\"b\\\"\"",
		    ipv6 ? " -m hl %!--hl-eq %H" : " -m ttl %!--ttl-eq %H",
		    ipv6 ? " -m hl --hl-lt %H" : " -m ttl --ttl-lt %H",
		    ipv6 ? " -m hl --hl-gt %H" : " -m ttl --ttl-gt %H",
		    " -m set %!--match-set nets %D", " -m set %!--match-set drop %D",
		    " -m set %!--match-set services %D,%D", " -m set %!--match-set pairs %D,%D",
		    " -m set %!--match-set 3way %D,%D,%D", " -m set %!--match-set ports %D",
		    " -m set %!--match-set both %D", " -m set %!--match-set ways %D,src",
		    " -m set %!--match-set macs src");
}

static void add_rule(struct text *out, const char *chain, int next_chain)
{
	text_printf(out, "%s-A %s", one_in(4) ? "[3:180] " : "", chain);
	if (one_in(3))
		expand(out, one_in(4) ? " %!-s %A/%M" : " %!-s %A/%L");
	if (one_in(4))
		expand(out, " %!-d %A/%L");
	if (one_in(5))
		expand(out, PICK(" %!-i wan0", " %!-i lan+", " %!-i lan1"));
	if (!ipv6 && one_in(8))
		expand(out, " %!-f");
	if (!one_in(3))
		expand_if_taken(out, transport_pattern());
	do
		expand_if_taken(out, other_pattern());
	while (one_in(4));
	if (next_chain < CHAINS && one_in(3))
		text_printf(out, " %s c%d\n", PICK("-j", "-j", "-g"),
			    next_chain + (int)random_below(CHAINS - next_chain));
	else
		text_printf(
			out, "%s\n",
			PICK(" -j ACCEPT", " -j DROP", " -j ACCEPT", " -j DROP", " -j RETURN", ""));
}

/* A table that others follow drops less, so that they get packets too. */
static void draw_dump(struct text *out, const char *table, const char *base, bool is_last)
{
	char chain[16];

	text_printf(out, "# Generated by ip%stables-save\n*%s\n:%s %s [0:0]\n", ipv6 ? "6" : "",
		    table, base, is_last ? PICK("ACCEPT", "DROP") : "ACCEPT");
	for (int i = 0; i < CHAINS; i++)
		text_printf(out, ":c%d - [0:0]\n", i);
	for (int i = -1; i < CHAINS; i++) {
		snprintf(chain, sizeof(chain), "c%d", i);
		for (int rule = 0; rule < (!is_last ? 2 : i < 0 ? 12 : 5); rule++)
			add_rule(out, i < 0 ? base : chain, i + 1);
	}
	text_add(out, "COMMIT\n");
}

static void draw_sets(struct text *out)
{
	static struct {
		const char *name, *type, *entry;
		enum {
			UNTRIED,
			TAKEN,
			LACKING
		} support;
	} sets[] = {
		{ "nets", "hash:net", "%A/%L%N" },
		{ "drop", "hash:ip", "%A" },
		{ "services", "hash:net,port", "%A/%L,%T:%P%N" },
		{ "pairs", "hash:net,net", "%A/%L,%A/%L%N" },
		{ "3way", "hash:ip,port,net", "%A,%T:79-81,%A/%L%N" },
		{ "ways", "hash:net,iface", "%A/%L,lan1%N" },
		{ "ports", "bitmap:port range 0-65535", "%P" },
		{ "macs", "hash:mac", "02:00:00:00:0A:01" },
		{ "both", "list:set", "%X" },
	};

	for (__auto_type set = sets; set < sets + ARRAY_SIZE(sets); set++) {
		if (set->support == UNTRIED)
			set->support = shell_run("unshare --net ipset create s %s 2>/dev/null",
						 set->type) ?
					       TAKEN :
					       LACKING;
		if (set->support == LACKING)
			continue;
		text_printf(out, "create %s %s%s\n", set->name, set->type,
			    ipv6 && strstr(set->entry, "%A") ? " family inet6" : "");
		for (int entry = 0; entry < 4; entry++) {
			text_printf(out, "add %s ", set->name);
			expand(out, set->entry);
			text_add(out, "\n");
		}
	}
}

TEST(verdicts_equal_those_of_iptables)
{
	size_t accepted = 0, dropped = 0;
	bool has_legacy;

	iptables_prepare();
	has_legacy = iptables_has_legacy();
	if (!has_legacy)
		printf("note: this kernel lacks the legacy tables, so all goes to iptables-nft\n");
	for (size_t round = 0; round < rounds_of(DUMPS); round++) {
		const bool raw = round % 4 >= 2;
		const bool has_all_tables = round / 4 % 3 != 0;
		const struct iptables_trial trial = {
			RULES_PATH,
			.kind = has_legacy && round / 4 % 3 == 2 ? IPTABLES_LEGACY : IPTABLES_NFT,
			.opts = { .ipset_files = (const char *[]){ SETS_PATH },
				  .n_ipset_files = 1 },
			.packets = PACKETS,
			.at_prerouting = raw,
			.converts = true,
		};
		AUTO_TEXT struct text text = { 0 };
		struct iptables_tally tally;
		size_t sets_length;

		ipv6 = round % 2;
		draw_sets(&text);
		file_save(SETS_PATH, text.at);
		sets_length = text.length;
		if (has_all_tables && !raw)
			draw_dump(&text, "mangle", "PREROUTING", false);
		if (has_all_tables || raw)
			draw_dump(&text, "raw", "PREROUTING", raw);
		if (!raw)
			draw_dump(&text, "filter", "INPUT", true);
		file_save(RULES_PATH, text.at + sets_length);
		tally = iptables_compare(&trial);
		iptables_expect_equal(&tally, text.at);
		CHECK(tally.both_accept + tally.both_drop > PACKETS / 2);
		accepted += tally.both_accept;
		dropped += tally.both_drop;
	}
	printf("note: %zu packets accepted by both, %zu dropped by both\n", accepted, dropped);
	CHECK(accepted && dropped);
}

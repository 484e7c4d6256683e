/* usage: firewall_probe RULES SETS DEVICE COUNT PCAP
 *
 * Draws frames from the matches of a rule file, sends them out of DEVICE to 02:00:00:00:00:02 and
 * writes them to PCAP. The same arguments give the same frames. Each has its number, from 1, as its
 * IP id or flow label. Prints "syn" or "other" for each. SETS is an ipset file, or empty. */
#include <err.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <pcap/pcap.h>
#include <sys/socket.h>

#include "compiler/formats/read.h"
#include "tests/support/frames/frame_spec.h"

#define TCP_SYN 0x02
#define TCP_ACK 0x10
#define TCP_FIN_SYN_RST_ACK 0x17

static VEC(struct rule) rules;
static struct policy policy;

static u128 draw_up_to(u128 most)
{
	u128 value = 0;

	for (int i = 0; i < 5; i++)
		value = value << 31 | lrand48();
	return most + 1 ? value % (most + 1) : value;
}

static enum spec_part part_of(enum field_id field)
{
	static const char *const names[SPEC_PARTS] = {
		[SPEC_SRC] = "saddr",	[SPEC_DST] = "daddr",	 [SPEC_SPORT] = "sport",
		[SPEC_DPORT] = "dport", [SPEC_TYPE] = "type",	 [SPEC_CODE] = "code",
		[SPEC_FLAGS] = "flags", [SPEC_TTL] = "hoplimit",
	};

	if (fields[field].type == TYPE_INET_PROTO)
		return SPEC_PROTOCOL;
	if (fields[field].base == BASE_NETWORK || fields[field].base == BASE_TRANSPORT)
		for (int part = 0; part < SPEC_PARTS; part++)
			if (names[part] && !strcmp(names[part], fields[field].name))
				return part;
	return SPEC_PARTS;
}

static void aim_at(struct frame_spec *spec, const struct rule *rule)
{
	for (uint32_t i = 0; i < rule->terms.count; i++) {
		const struct term *term = &policy.terms.at[rule->terms.first + i];
		enum field_id field;
		struct range range;

		if (term->kind != TERM_MATCH || term->negated || !term->ranges.count)
			continue;
		field = term_operand(&policy, term, 0)->field;
		range = policy.ranges.at[term->ranges.first + draw_up_to(term->ranges.count - 1)];
		if (part_of(field) != SPEC_PARTS)
			spec->part[part_of(field)] = range.lo + draw_up_to(range.hi - range.lo);
		if (fields[field].l4proto != ANY_L4PROTO)
			spec->part[SPEC_PROTOCOL] = fields[field].l4proto;
	}
}

/* Half are TCP, and half of those SYNs, unless the rules that they are aimed at say otherwise. */
static struct frame_spec draw_spec(bool ipv6)
{
	struct frame_spec spec = frame_spec_default(ipv6);

	spec.part[SPEC_SRC] ^= draw_up_to(0xffffff);
	spec.part[SPEC_PROTOCOL] = draw_up_to(1) ? IPPROTO_TCP : IPPROTO_UDP;
	spec.part[SPEC_SPORT] = 1024 + draw_up_to(60000);
	spec.part[SPEC_DPORT] = 1 + draw_up_to(2000);
	spec.part[SPEC_FLAGS] = draw_up_to(1) ? TCP_SYN : draw_up_to(1) ? TCP_ACK : draw_up_to(63);
	for (int n = 1 + (int)draw_up_to(1); n-- && rules.count;)
		aim_at(&spec, &rules.at[draw_up_to(rules.count - 1)]);
	return spec;
}

static void address_and_number(struct built_frame *frame, bool ipv6, uint16_t number)
{
	uint8_t *ip = frame->bytes + ETH_HLEN;
	uint32_t sum = 0;

	memcpy(frame->bytes, (const uint8_t[]){ 2, 0, 0, 0, 0, 2 }, ETH_ALEN);
	ip[ipv6 ? 2 : 4] = number >> 8;
	ip[ipv6 ? 3 : 5] = number;
	if (ipv6) {
		ip[1] &= 0xf0;
		return;
	}
	ip[10] = ip[11] = 0;
	for (int i = 0; i < 20; i += 2)
		sum += ip[i] << 8 | ip[i + 1];
	sum = (sum & 0xffff) + (sum >> 16);
	sum = ~(sum + (sum >> 16));
	ip[10] = sum >> 8;
	ip[11] = sum;
}

static void read_rules(const char *path, const char *sets)
{
	const struct read_options options = { .ipset_files = &sets, .n_ipset_files = *sets != 0 };
	AUTO_SOURCE struct source source = { 0 };
	struct diag diag = { 0 };

	if (source_load(&source, path, &diag) || policy_read(&policy, &source, &options, &diag))
		errx(2, "%s", diag.text);
	vec_for_each(chain, &policy.chains)
		vec_for_each(rule, &chain->rules)
			if (vec_push(&policy.arena, &rules, *rule))
				errx(2, "out of memory");
}

int main(int argc, char **argv)
{
	const int sender = socket(AF_PACKET, SOCK_RAW, 0);
	struct sockaddr_ll to = { .sll_family = AF_PACKET };
	static struct built_frame frame;
	pcap_dumper_t *capture;
	bool ipv6;

	if (argc != 6)
		errx(2, "usage: firewall_probe RULES SETS DEVICE COUNT PCAP");
	read_rules(argv[1], argv[2]);
	ipv6 = policy.tables.count && policy.tables.at->family == TABLE_IP6;
	to.sll_ifindex = if_nametoindex(argv[3]);
	capture = pcap_dump_open(pcap_open_dead(DLT_EN10MB, SPEC_FRAME_MAX), argv[5]);
	if (!capture)
		err(2, "%s", argv[5]);
	srand48(strtol(getenv("SEED") ?: "1", NULL, 10));
	for (long number = 1; number <= strtol(argv[4], NULL, 10); number++) {
		const struct frame_spec spec = draw_spec(ipv6);
		const bool is_syn = spec.part[SPEC_PROTOCOL] == IPPROTO_TCP &&
				    (spec.part[SPEC_FLAGS] & TCP_FIN_SYN_RST_ACK) == TCP_SYN;

		frame_spec_build(&spec, &frame);
		address_and_number(&frame, ipv6, number);
		pcap_dump((u_char *)capture,
			  &(struct pcap_pkthdr){ .caplen = frame.length, .len = frame.length },
			  frame.bytes);
		if (sendto(sender, frame.bytes, frame.length, 0, (struct sockaddr *)&to,
			   sizeof(to)) < 0)
			err(2, "%s", argv[3]);
		puts(is_syn ? "syn" : "other");
	}
	pcap_dump_close(capture);
	return 0;
}

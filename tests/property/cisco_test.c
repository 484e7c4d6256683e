/* Random access lists, judged by the product and by Cisco's rules as its manuals state them. */
#include <netinet/in.h>

#include "compiler/base/literal.h"
#include "tests/support/fixtures/subject.h"
#include "tests/support/harness/chance.h"

enum {
	ENTRIES_MAX = 8,
	MEMBERS_MAX = 3,
	FRAMES = 400,
	SYN = 0x02,
	RST = 0x04,
	ACK = 0x10,
};

enum comparison {
	ANY,
	EQ,
	NEQ,
	LT,
	GT,
	RANGE,
	COMPARISONS
};

enum flag_form {
	NO_FLAGS,
	ESTABLISHED,
	SYN_OR_RST,
	ALL_SYN_NO_ACK,
	ANY_SYN_NO_ACK,
	FLAG_FORMS
};

struct compared {
	enum comparison how;
	unsigned int a, b;
};

/* More than one address makes a group, with each member in a group inside the next. */
struct end {
	size_t count;
	u128 address[MEMBERS_MAX], wildcard[MEMBERS_MAX];
	struct compared port;
};

struct ace {
	bool permits, fragments;
	int protocol, type, code, precedence; /* or -1 */
	struct end ends[2];
	struct compared ttl;
	enum flag_form flags;
};

struct acl {
	bool ipv6;
	size_t count;
	struct ace aces[ENTRIES_MAX];
};

static u128 draw_address(bool ipv6)
{
	return (ipv6 ? (u128)0x20010db8 << 96 : 0x0a000000) | random_below(3) << 8 |
	       random_below(4);
}

static unsigned int draw_number(void)
{
	return ONE_OF(0, 1, 2, 3, 4, 255);
}

static struct compared draw_compared(void)
{
	unsigned int a = draw_number(), b = draw_number();

	return (struct compared){ random_below(COMPARISONS), MIN(a, b), MAX(a, b) };
}

static int draw_protocol(bool ipv6)
{
	return ONE_OF(IPPROTO_TCP, IPPROTO_TCP, IPPROTO_UDP, IPPROTO_GRE,
		      ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP);
}

static bool is_icmp(int protocol)
{
	return protocol == IPPROTO_ICMP || protocol == IPPROTO_ICMPV6;
}

static struct ace draw_ace(bool ipv6)
{
	struct ace ace = { one_in(2), one_in(8), one_in(5) ? -1 : draw_protocol(ipv6), -1, -1, -1 };

	for (struct end *end = ace.ends; end < ace.ends + 2; end++) {
		end->count = ONE_OF(0, 0, 1, 1, 2, MEMBERS_MAX);
		for (size_t i = 0; i < end->count; i++) {
			end->address[i] = draw_address(ipv6);
			end->wildcard[i] = ONE_OF(0, 1, 0xff, 0x302, 0x100, 0x1ff);
		}
		if (!ace.fragments &&
		    (ace.protocol == IPPROTO_TCP || ace.protocol == IPPROTO_UDP) && one_in(2))
			end->port = draw_compared();
	}
	if (!ace.fragments && ace.protocol == IPPROTO_TCP && one_in(2))
		ace.flags = random_below(FLAG_FORMS);
	if (!ace.fragments && is_icmp(ace.protocol) && one_in(2)) {
		ace.type = ONE_OF(0, 3, 135);
		ace.code = (int)random_below(3) - 1;
	}
	if (one_in(6))
		ace.precedence = random_below(2);
	if (one_in(6))
		ace.ttl = draw_compared();
	return ace;
}

static void print_compared(struct text *out, const char *prefix, struct compared compared)
{
	static const char *const names[] = { "", "eq", "neq", "lt", "gt", "range" };

	if (compared.how == ANY)
		return;
	text_printf(out, "%s %s %u", prefix, names[compared.how], compared.a);
	if (compared.how != LT && compared.how != GT)
		text_printf(out, " %u", compared.b);
}

static void print_pair(struct text *out, bool ipv6, u128 address, u128 mask)
{
	for (int i = 0; i < 2; i++) {
		text_add(out, " ");
		if (ipv6)
			ipv6_print(out, i ? mask : address);
		else
			ipv4_print(out, i ? mask : address);
	}
}

static void print_end(struct text *out, struct text *groups, bool ipv6, const struct end *end)
{
	size_t name = groups->length;

	if (end->count == 0)
		text_add(out, " any");
	else if (end->count == 1)
		print_pair(out, ipv6, end->address[0], end->wildcard[0]);
	else
		text_printf(out, " object-group g%zu-0", name);
	for (size_t i = 0; end->count > 1 && i < end->count; i++) {
		text_printf(groups, "object-group network g%zu-%zu\n", name, i);
		print_pair(groups, ipv6, end->address[i], ~end->wildcard[i]);
		if (i + 1 < end->count)
			text_printf(groups, "\n group-object g%zu-%zu", name, i + 1);
		text_add(groups, "\n");
	}
	print_compared(out, "", end->port);
}

static void print_ace(struct text *out, struct text *groups, bool ipv6, const struct ace *ace)
{
	static const char *const flags[] = { "", " established", " syn rst", " match-all +syn -ack",
					     " match-any +syn -ack" };

	text_add(out, ace->permits ? "permit " : "deny ");
	if (ace->protocol < 0)
		text_add(out, ipv6 ? "ipv6" : "ip");
	else
		text_add_number(out, ace->protocol);
	print_end(out, groups, ipv6, &ace->ends[0]);
	print_end(out, groups, ipv6, &ace->ends[1]);
	if (ace->type >= 0)
		text_printf(out, " %d", ace->type);
	if (ace->code >= 0)
		text_printf(out, " %d", ace->code);
	text_add(out, flags[ace->flags]);
	if (ace->precedence >= 0)
		text_printf(out, " precedence %d", ace->precedence);
	print_compared(out, " ttl", ace->ttl);
	text_add(out, ace->fragments ? " fragments\n" : "\n");
}

/* The entries are written out of order, and their numbers put that right. */
static void print_acl(struct text *out, const struct acl *acl)
{
	AUTO_TEXT struct text groups = { 0 };
	size_t turn = random_below(ENTRIES_MAX);

	text_add(&groups, "!\n");
	text_add(out, acl->ipv6 ? "ipv6 access-list edge\n" : "ip access-list extended edge\n");
	for (size_t i = 0; i < acl->count; i++) {
		size_t index = (i + turn) % acl->count;

		text_printf(out, " %zu ", 5 + index * 7);
		print_ace(out, &groups, acl->ipv6, &acl->aces[index]);
	}
	text_add(out, groups.at);
}

static bool compares(struct compared compared, u128 value)
{
	const bool results[] = {
		[ANY] = true,
		[EQ] = value == compared.a || value == compared.b,
		[NEQ] = value != compared.a && value != compared.b,
		[LT] = value<compared.a, [GT] = value> compared.a,
		[RANGE] = value >= compared.a && value <= compared.b,
	};

	return results[compared.how];
}

static bool holds_address(const struct end *end, u128 address)
{
	for (size_t i = 0; i < end->count; i++)
		if (!((address ^ end->address[i]) & ~end->wildcard[i]))
			return true;
	return !end->count;
}

static bool layer_3_fits(const struct ace *ace, const u128 *packet)
{
	return (ace->protocol < 0 || ace->protocol == (int)packet[SPEC_PROTOCOL]) &&
	       holds_address(&ace->ends[0], packet[SPEC_SRC]) &&
	       holds_address(&ace->ends[1], packet[SPEC_DST]) &&
	       (ace->precedence < 0 || ace->precedence == (int)packet[SPEC_DSCP] >> 3) &&
	       compares(ace->ttl, packet[SPEC_TTL]);
}

static bool layer_4_fits(const struct ace *ace, const u128 *packet)
{
	bool syn = packet[SPEC_FLAGS] & SYN, rst = packet[SPEC_FLAGS] & RST;
	bool ack = packet[SPEC_FLAGS] & ACK;
	const bool flags[] = { true, ack || rst, syn || rst, syn && !ack, syn || !ack };

	return flags[ace->flags] && compares(ace->ends[0].port, packet[SPEC_SPORT]) &&
	       compares(ace->ends[1].port, packet[SPEC_DPORT]) &&
	       (ace->type < 0 || ace->type == (int)packet[SPEC_TYPE]) &&
	       (ace->code < 0 || ace->code == (int)packet[SPEC_CODE]);
}

/* Rule 0 stands for no entry. */
static struct oracle_answer evaluate(const struct acl *acl, bool ipv6, const u128 *packet)
{
	bool later = packet[SPEC_FRAGMENT] != SPEC_UNSET && packet[SPEC_FRAGMENT];

	if (ipv6 != acl->ipv6 || !acl->count)
		return (struct oracle_answer){ 0, false };
	for (size_t i = 0; i < acl->count; i++) {
		const struct ace *ace = &acl->aces[i];
		bool has_layer_4 = ace->flags || ace->ends[0].port.how || ace->ends[1].port.how ||
				   ace->type >= 0;

		if (layer_3_fits(ace, packet) &&
		    (later ? !has_layer_4 || ace->permits :
			     !ace->fragments && layer_4_fits(ace, packet)))
			return (struct oracle_answer){ i + 1, !ace->permits };
	}
	if (ipv6 && !later && packet[SPEC_PROTOCOL] == IPPROTO_ICMPV6 &&
	    (packet[SPEC_TYPE] == 135 || packet[SPEC_TYPE] == 136))
		return (struct oracle_answer){ acl->count + 1, false };
	return (struct oracle_answer){ 0, true };
}

static struct frame_spec draw_packet(bool ipv6)
{
	struct frame_spec spec = frame_spec_default(ipv6);
	u128 *part = spec.part;

	part[SPEC_SRC] = draw_address(ipv6);
	part[SPEC_DST] = draw_address(ipv6);
	part[SPEC_PROTOCOL] = draw_protocol(ipv6);
	part[SPEC_SPORT] = draw_number();
	part[SPEC_DPORT] = one_in(8) ? UINT16_MAX : draw_number();
	part[SPEC_TTL] = draw_number();
	part[SPEC_DSCP] = ONE_OF(0, 7, 8, 15, 16);
	part[SPEC_FLAGS] = random_below(256);
	if (is_icmp((int)part[SPEC_PROTOCOL])) {
		part[SPEC_TYPE] = ONE_OF(0, 3, 134, 135, 136, 137);
		part[SPEC_CODE] = random_below(2);
	}
	if (one_in(3))
		part[SPEC_FRAGMENT] = ONE_OF(0, 2, 0x1000);
	return spec;
}

static void compare_at(enum site site, size_t rounds)
{
	for (size_t round = 0; round < rounds_of(rounds); round++) {
		struct acl acl = { one_in(2), random_below(ENTRIES_MAX + 1) };
		AUTO_TEXT struct text text = { 0 };
		struct subject *subject;

		for (size_t i = 0; i < acl.count; i++)
			acl.aces[i] = draw_ace(acl.ipv6);
		print_acl(&text, &acl);
		subject = subject_load(text.at, NULL, site);
		for (int i = 0; i < FRAMES; i++) {
			bool ipv6 = acl.ipv6 != one_in(20);
			struct frame_spec spec = draw_packet(ipv6);
			struct oracle_answer want = evaluate(&acl, ipv6, spec.part), got;
			struct built_frame frame;

			frame_spec_build(&spec, &frame);
			got = subject_judge(subject, &frame);
			if (got.drops != want.drops || got.rule != want.rule)
				FAIL("round %zu, frame %d: rule %u and drop %d, not %u and %d\n%s",
				     round, i, got.rule, got.drops, want.rule, want.drops, text.at);
		}
	}
}

TEST(random_lists_give_ciscos_verdicts_on_the_host)
{
	compare_at(ON_THE_HOST, 150);
}

TEST(random_lists_give_ciscos_verdicts_in_the_kernel)
{
	compare_at(IN_THE_KERNEL, 10);
}

/* Live sets of prefixes and ranges agree with a scan of their elements, as time passes. */
#include <arpa/inet.h>

#include "compiler/base/text.h"
#include "compiler/host/walk.h"
#include "loader/api/handles.h"
#include "tests/support/harness/chance.h"
#include "tests/support/harness/harness.h"

#define ELEMENTS 40
#define FIELDS 3
#define LONGEST_SECONDS 4

struct kind {
	const char *type, *key;
	unsigned int bits[FIELDS]; /* 0 after the last field */
};

struct ban {
	struct range field[FIELDS];
	unsigned int seconds; /* 0: it stays */
};

static u128 draw_bits(unsigned int bits)
{
	u128 value = 0;

	for (int i = 0; i < 8; i++)
		value = value << 16 | random_below(1 << 16);
	return value & low_bits(bits);
}

/* Ranges lie at any distance from @centre, so that they nest and share directories. */
static struct range draw_range(u128 centre, unsigned int bits)
{
	const unsigned int near = 1 + random_below(bits);
	const u128 a = centre ^ draw_bits(near), b = a ^ draw_bits(random_below(near + 1));

	if (random_below(2))
		return range_of_prefix(a, bits - random_below(near), bits);
	return (struct range){ MIN(a, b), MAX(a, b) };
}

static void value_print(struct text *text, u128 value, unsigned int bits)
{
	char address[INET6_ADDRSTRLEN];
	uint8_t bytes[16];

	if (bits < 32) {
		text_add_number(text, value);
		return;
	}
	for (unsigned int i = 0; i < bits / 8; i++)
		bytes[i] = value >> (bits - 8 - 8 * i);
	text_add(text, inet_ntop(bits == 32 ? AF_INET : AF_INET6, bytes, address, sizeof(address)));
}

static bool bans_meet(const struct ban *a, const struct ban *b)
{
	for (int i = 0; i < FIELDS; i++)
		if (a->field[i].lo > b->field[i].hi || b->field[i].lo > a->field[i].hi)
			return false;
	return true;
}

/* Only a set with one field merges, so the others get no overlaps. */
static size_t bans_draw(struct ban *bans, const struct kind *kind, struct text *text)
{
	const u128 centre = ONE_OF(0, 1, 2) ? draw_bits(128) : ~(u128)0;
	size_t count = 0;

	for (int tries = 0; tries < ELEMENTS; tries++) {
		struct ban ban = { .seconds = tries ? random_below(LONGEST_SECONDS) : 1 };
		bool is_left_out = false;

		for (int i = 0; i < FIELDS && kind->bits[i]; i++)
			ban.field[i] = draw_range(centre & low_bits(kind->bits[i]), kind->bits[i]);
		for (size_t i = 0; i < count; i++)
			is_left_out |= kind->bits[1] ?
					       bans_meet(&ban, &bans[i]) :
					       !memcmp(ban.field, bans[i].field, sizeof(ban.field));
		if (is_left_out)
			continue;
		for (int i = 0; i < FIELDS && kind->bits[i]; i++) {
			text_add(text, i ? " . " : "");
			value_print(text, ban.field[i].lo, kind->bits[i]);
			text_add(text, "-");
			value_print(text, ban.field[i].hi, kind->bits[i]);
		}
		text_printf(text, ban.seconds ? " timeout %us,\n" : ",\n", ban.seconds);
		bans[count++] = ban;
	}
	return count;
}

/* Returns a point at or just past the ends of @ban, and its key. */
static struct ban probe_draw(const struct ban *ban, const struct kind *kind,
			     struct element_key *key)
{
	uint32_t *word = key->word;
	struct ban probe = { 0 };

	for (int i = 0; i < FIELDS && kind->bits[i]; i++) {
		const struct range range = ban->field[i];
		const u128 values[] = { range.lo - 1, range.lo, range.hi, range.hi + 1,
					range.lo + draw_bits(random_below(kind->bits[i])) };
		const u128 value =
			values[random_below(ARRAY_SIZE(values))] & low_bits(kind->bits[i]);

		probe.field[i] = (struct range){ value, value };
		for (unsigned int left = howmany(kind->bits[i], 32); left--;)
			*word++ = value >> 32 * left;
	}
	return probe;
}

/* Returns how many probes hit. */
static size_t set_check(const struct kind *kind)
{
	const struct xdpcls_compile_opts opts = { sizeof(opts) };
	struct xdpcls_diag *diag = xdpcls_diag_new(NULL, NULL);
	AUTO_TEXT struct text text = { 0 };
	struct host_machine *machine;
	struct xdpcls_image *image;
	struct ban bans[ELEMENTS];
	size_t count, n_hits = 0;

	text_printf(&text, "set s { type %s; flags interval, timeout; %s elements = {\n",
		    kind->type, kind->bits[1] ? "" : "auto-merge;");
	count = bans_draw(bans, kind, &text);
	text_printf(&text, "} }\n%s @s drop\n", kind->key);
	CHECK_EQ(xdpcls_compile_bytes(&image, "bans", text.at, text.length, &opts, diag), 0);
	CHECK_EQ(host_machine_new(&machine, &image->inner, &diag->inner), 0);
	for (unsigned int second = 0; second < LONGEST_SECONDS; second++) {
		host_machine_set_time(machine, CLOCK_START_NS + second * NS_PER_SECOND);
		for (size_t n = 0; n < 5 * count; n++) {
			struct element_key key = { 0 };
			const struct ban probe = probe_draw(&bans[n % count], kind, &key);
			bool is_banned = false;

			for (size_t i = 0; i < count; i++)
				is_banned |= bans_meet(&probe, &bans[i]) &&
					     (!bans[i].seconds || second < bans[i].seconds);
			CHECK_EQ(host_machine_holds(machine, 0, &key), is_banned);
			n_hits += is_banned;
		}
	}
	host_machine_free(machine);
	xdpcls_image_free(image);
	xdpcls_diag_free(diag);
	return n_hits;
}

TEST(a_key_is_in_the_set_while_an_unexpired_interval_holds_it)
{
	static const struct kind kinds[] = {
		{ "ipv4_addr", "ip saddr", { 32 } },
		{ "ipv6_addr", "ip6 saddr", { 128 } },
		{ "inet_service", "udp dport", { 16 } },
		{ "ipv6_addr . inet_service", "ip6 saddr . udp dport", { 128, 16 } },
		{ "inet_service . ipv6_addr", "udp dport . ip6 saddr", { 16, 128 } },
		{ "ipv4_addr . ipv4_addr . inet_service",
		  "ip saddr . ip daddr . udp dport",
		  { 32, 32, 16 } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		size_t n_hits = 0;

		for (int round = 0; round < 15; round++)
			n_hits += set_check(&kinds[i]);
		CHECK(n_hits > 100);
	}
}

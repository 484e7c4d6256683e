/* Describes a class of packets by the values that they have in the main fields. */
#include "compiler/analysis/search.h"
#include "compiler/formats/print/value.h"

/* An extent is optional, so one that takes more work than this is left out. Many classes may share
 * one long list, so the allowance shrinks as work is done, down to an eighth. */
#define EXTENT_WORK_MAX 1000000
#define EXTENT_WORK_MIN (EXTENT_WORK_MAX / 8)
#define RANGES_SHOWN 8

struct outline {
	const struct bdds *bdds;
	size_t count; /* at most RANGES_SHOWN + 1, which means "and more" */
	struct range ranges[RANGES_SHOWN + 1];
};

static void outline_add(struct outline *outline, bdd values, uint32_t variable, unsigned int width,
			u128 base)
{
	const struct bdd_node *node = &outline->bdds->nodes[values];
	struct range *last = outline->count ? &outline->ranges[outline->count - 1] : NULL;

	if (!values || outline->count > RANGES_SHOWN)
		return;
	if (values == BDD_ALL || !width) {
		if (last && last->hi + 1 == base)
			last->hi = base | low_bits(width);
		else
			outline->ranges[outline->count++] =
				(struct range){ base, base | low_bits(width) };
		return;
	}
	for (unsigned int bit = 0; bit < 2; bit++)
		outline_add(outline, node->variable == variable ? node->child[bit] : values,
			    variable + 1, width - 1, base | (u128)bit << (width - 1));
}

/* Prints the values of @field in @packets, unless they are all that @having allows. */
static void print_values(struct search *search, struct text *out, bdd packets, bdd having,
			 enum field_id field, uint32_t first)
{
	struct bdds *bdds = &search->space.bdds;
	const unsigned int width = fields[field].width_bits;
	const bdd values = bdd_project(bdds, bdd_and(bdds, packets, having), first, first + width);
	struct outline outline = { bdds };

	if (!values || !search_has_any(search, bdd_minus(bdds, having, values)))
		return;
	outline_add(&outline, values, first, width, 0);
	text_add(out, "; ");
	field_print(out, &(struct operand){ .field = field });
	for (size_t i = 0; i < MIN(outline.count, RANGES_SHOWN); i++) {
		text_add(out, i ? ", " : " ");
		range_print(out, fields[field].type, outline.ranges[i]);
	}
	text_add(out, outline.count > RANGES_SHOWN ? " and more" : "");
}

static void print_families(struct text *out, const bdd parts[FAMILIES])
{
	static const char *const names[FAMILIES] = { "IPv4", "IPv6", "not IP" };

	for (int family = 0; family < FAMILIES; family++)
		if (parts[family])
			text_printf(out, "%s%s", out->length ? " or " : "", names[family]);
}

static void print_extent(struct search *search, struct text *out, bdd packets)
{
	struct space *space = &search->space;
	struct bdds *bdds = &space->bdds;
	const bdd ipv4 = space->family[FAMILY_IPV4], ipv6 = space->family[FAMILY_IPV6];
	const bdd protocol = bdd_if(bdds, ipv6, bdd_variable(bdds, VAR_HAS_L4PROTO), ipv4);
	const bdd parts[FAMILIES] = { bdd_and(bdds, packets, ipv4), bdd_and(bdds, packets, ipv6),
				      bdd_and(bdds, packets, space->family[FAMILY_OTHER]) };
	bdd ports = BDD_NONE;

	for (unsigned int number = 0; number <= UINT8_MAX; number++)
		if (protocol_has_ports(number))
			ports = bdd_or(bdds, ports,
				       space_number(space, VAR_L4PROTO, 8, number, number));
	ports = bdd_and(bdds, ports, bdd_variable(bdds, VAR_HAS_TRANSPORT + 4));
	print_families(out, parts);
	print_values(search, out, packets, ipv4, FIELD_IP_SADDR, VAR_IPV4_ADDRESSES);
	print_values(search, out, packets, ipv4, FIELD_IP_DADDR, VAR_IPV4_ADDRESSES + 32);
	print_values(search, out, packets, ipv6, FIELD_IP6_SADDR, VAR_IPV6_ADDRESSES);
	print_values(search, out, packets, ipv6, FIELD_IP6_DADDR, VAR_IPV6_ADDRESSES + 128);
	/* Some protocol numbers cannot occur in IPv6, which is not worth printing. */
	print_values(search, out, packets,
		     parts[FAMILY_IPV4] ? protocol : bdd_and(bdds, protocol, ipv6),
		     FIELD_META_L4PROTO, VAR_L4PROTO);
	print_values(search, out, packets, ports, FIELD_TH_SPORT, VAR_PORTS);
	print_values(search, out, packets, ports, FIELD_TH_DPORT, VAR_PORTS + 16);
	if (space_reads_conntrack(space))
		print_values(search, out, packets, BDD_ALL, FIELD_CT_STATE, VAR_CT_STATE);
}

int search_extent(struct search *search, const struct question *question, struct arena *arena,
		  const char **text)
{
	struct bdds *bdds = &search->space.bdds;
	const uint32_t mark = bdds->count;
	const int64_t work_left = bdds->work_left;
	const int64_t allowance = MAX(EXTENT_WORK_MAX - search->extent_work / 32, EXTENT_WORK_MIN);
	AUTO_TEXT struct text words = { 0 };
	bdd packets;
	int error;

	TRY(bdds->error);
	bdds->work_left = allowance;
	packets = alias_expand(&search->space, search_all(search, question));
	print_extent(search, &words, bdd_and(bdds, packets, search->universe));
	error = bdds->error;
	search->extent_work += allowance - bdds->work_left;
	bdds_release(bdds, mark);
	bdds->work_left = work_left;
	bdds->error = 0;
	*text = NULL;
	if (error == -ENOMEM || words.failed)
		return -ENOMEM;
	if (error || !words.length)
		return 0;
	*text = arena_strndup(arena, words.at, words.length);
	return *text ? 0 : -ENOMEM;
}

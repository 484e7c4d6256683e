#include <linux/if_ether.h>
#include <netinet/in.h>

#include "tests/support/generate/generate.h"
#include "tests/support/harness/chance.h"

/* An end of one of the match's ranges, or the value just outside it. */
static u128 draw_edge(const struct oracle_match *match)
{
	const struct oracle_range *range = &match->ranges[random_below(match->n_ranges)];
	const bool outside = one_in(6) != match->negated;
	const u128 edge = one_in(2) ? range->lo - outside : range->hi + outside;

	return (edge & match->mask) | (generate_value(match->field) & ~match->mask);
}

static struct frame_spec draw_fields(const struct oracle_rule *rule)
{
	int version = ONE_OF(4, 6);
	struct frame_spec spec;

	for (size_t i = 0; i < rule->n_matches; i++)
		if (rule->matches[i].field->version && !one_in(16))
			version = rule->matches[i].field->version;
	spec = frame_spec_default(version == 6);
	for (const struct oracle_field *field = oracle_fields;
	     field < oracle_fields + n_oracle_fields; field++)
		if (!field->version || (field->version == version && field->layer == LAYER_NETWORK))
			spec.part[field->part] = generate_value(field);

	for (size_t i = 0; i < rule->n_matches; i++) {
		const struct oracle_match *match = &rule->matches[i];

		if (match->field->layer == LAYER_CONNECTION)
			continue;
		spec.part[match->field->part] = draw_edge(match);
		if (match->field->protocol != ORACLE_NO_PROTOCOL && !one_in(16))
			spec.part[SPEC_PROTOCOL] = match->field->protocol;
	}
	return spec;
}

static void wrap(struct frame_spec *spec)
{
	spec->part[SPEC_TAGS] = ONE_OF(0, 0, 1, 2);
	spec->part[SPEC_OUTER_TAG_TYPE] = ONE_OF(ETH_P_8021Q, ETH_P_8021AD);
	spec->part[SPEC_ECN] = random_below(4);
	spec->part[SPEC_OPTION_WORDS] = ONE_OF(0, 0, 1, 10);
	spec->part[SPEC_EXTENSION_UNITS] = ONE_OF(0, 0, 1, 17);
	spec->part[SPEC_LENGTH] = ONE_OF(0, 0, 60, 200, 1514);
	spec->n_extensions = ONE_OF(0, 0, 1, 2, 3, 12);
	for (size_t i = 0; i < SPEC_EXTENSIONS_MAX; i++)
		spec->extensions[i] =
			ONE_OF(IPPROTO_HOPOPTS, IPPROTO_ROUTING, IPPROTO_FRAGMENT, IPPROTO_DSTOPTS);
	spec->part[SPEC_PADDING] = ONE_OF(0, 0, 1, 18);
	if (one_in(3))
		spec->part[SPEC_FRAGMENT] = ONE_OF(0, 0, 1, 0x100, 0x1fff);
}

static void damage(struct frame_spec *spec)
{
	switch (random_below(9)) {
	case 0:
		spec->part[SPEC_TAGS] = 3;
		break;
	case 1:
		spec->part[SPEC_ETHERTYPE] = ONE_OF(ETH_P_ARP, ETH_P_QINQ1, 46);
		break;
	case 2:
		spec->part[SPEC_VERSION] = ONE_OF(0, 4, 5, 6);
		break;
	case 3:
		spec->part[SPEC_IHL] = random_below(16);
		break;
	case 4:
		spec->part[SPEC_IP_LENGTH] =
			ONE_OF(0, 1, 3, 7, 8, 19, 20, 21, 23, 27, 28, 39, 40, 65535);
		break;
	case 5:
		spec->n_extensions = 13;
		break;
	default:
		spec->part[SPEC_LENGTH] = 0;
		spec->part[SPEC_CUT] = 1 + random_below(one_in(2) ? 9 : 80);
	}
}

void generate_frame(const struct oracle_policy *policy, struct built_frame *frame)
{
	static const struct oracle_rule no_rule;
	const size_t chosen = random_below(policy->rules.count + 1);
	struct frame_spec spec =
		draw_fields(chosen < policy->rules.count ? &policy->rules.at[chosen] : &no_rule);

	if (one_in(3))
		wrap(&spec);
	if (one_in(5))
		damage(&spec);
	frame_spec_build(&spec, frame);
	if (policy->is_stateful)
		frame->state = random_below(FRAME_STATES);
}

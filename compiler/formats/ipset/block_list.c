/* An ipset file alone is a block list: each set is a rule on the source address. */
#include "compiler/formats/format.h"
#include "compiler/formats/ipset/ipset.h"
#include "compiler/formats/xtables.h"

#define LINES_SEARCHED 20

static bool recognise(const char *start)
{
	struct xt_lines lines = { start };
	struct xt_word command, name, type;

	while (xt_next_line(&lines) && lines.place.line <= LINES_SEARCHED)
		if (xt_next_word(&lines, &command) && word_is(command.text, "create") &&
		    xt_next_word(&lines, &name) && xt_next_word(&lines, &type) &&
		    word_has(type.text, ':'))
			return true;
	return false;
}

static int add_match(struct ipsets *ipsets, const struct ipset *set)
{
	struct builder *builder = ipsets->builder;
	const enum field_id address = set->ipv6 ? FIELD_IP6_SADDR : FIELD_IP_SADDR;
	const struct unsupported unsupported = {
		.place = set->place,
		.cause = set->untranslatable ?:
				 "a set with more than addresses does not say what to match",
		.cure = "load the iptables rules that use the set, and give this file with --sets",
	};
	int index;

	if (set->untranslatable || set->n_parts > 1 || set->parts[0] == IPSET_BARE_PORT)
		return rule_add_unsupported(builder, unsupported);
	index = ipset_define(ipsets, set, 0, set->ipv6, 0);
	TRY(index);
	return rule_add_test(builder,
			     operand_of(set->parts[0] == IPSET_MAC ? FIELD_ETHER_SADDR : address),
			     (struct term){ .kind = TERM_IN_SET, .set = index });
}

static int read_ipset(struct policy *policy, const struct source *source,
		      const struct read_options *options, struct diag *diag)
{
	const struct term verdict = { TERM_VERDICT, .verdict = options->action ?: VERDICT_DROP };
	struct builder builder = { policy, diag };
	AUTO_IPSETS struct ipsets ipsets = { &builder };

	TRY(ipsets_read(&ipsets, source));
	TRY(builder_begin_bare_list(&builder, (struct place){ source->name, 1 }));
	vec_for_each(set, &ipsets.sets) {
		if (set->parts[0] == IPSET_MEMBER) /* its members have rules of their own */
			continue;
		rule_begin(&builder, set->place);
		TRY(add_match(&ipsets, set));
		TRY(rule_add_term(&builder, verdict));
		TRY(rule_end(&builder));
	}
	return 0;
}

const struct format format_ipset = { "ipset", recognise, read_ipset };

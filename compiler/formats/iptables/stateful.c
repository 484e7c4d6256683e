/* The matches that need more than the packet. Of these, only "limit" and the state of a connection
 * can be translated. */
#include <netinet/in.h>

#include <linux/netfilter/nf_conntrack_common.h>

#include "compiler/formats/iptables/reader.h"
#include "compiler/formats/vocabulary.h"

#define SECONDS_PER_HOUR 3600
#define BURST_MAX 10000

int ipt_begin_limit(struct ipt_reader *reader)
{
	struct policy *policy = reader->builder.policy;
	const struct limit limit = { .place = reader->context.place,
				     .table = reader->table,
				     .unit_seconds = SECONDS_PER_HOUR,
				     .rate = 3,
				     .burst = 5 };

	reader->rule.use->item = policy->limits.count;
	TRY(ipt_add(reader, (struct term){ TERM_LIMIT, .limit = policy->limits.count }));
	return builder_push(&reader->builder, &policy->limits, limit);
}

static struct limit *current_limit(const struct ipt_reader *reader)
{
	return &reader->builder.policy->limits.at[reader->rule.use->item];
}

static int read_positive(struct ipt_reader *reader, struct word text, uint64_t most,
			 uint64_t *number)
{
	TRY(xt_number(&reader->context, text, most, number));
	if (!*number)
		return ipt_fail(reader, "a limit of 0 is not allowed" HELP "write 1 or more");
	return 0;
}

static int read_rate(struct ipt_reader *reader)
{
	static const struct symbol units[] = {
		{ "second", 1 },
		{ "minute", 60 },
		{ "hour", SECONDS_PER_HOUR },
		{ "day", 24 * SECONDS_PER_HOUR },
		{ NULL },
	};
	struct word unit = reader->rule.values[0];

	TRY(read_positive(reader, xt_cut(&unit, '/'), UINT32_MAX, &current_limit(reader)->rate));
	for (const struct symbol *known = units; known->name; known++) {
		if (unit.at &&
		    (!unit.length || strncasecmp(known->name, unit.at, unit.length) != 0))
			continue;
		current_limit(reader)->unit_seconds = known->value;
		return 0;
	}
	return ipt_fail(reader, "unknown unit '%.*s'" HELP "write second, minute, hour or day",
			WORD_ARG(unit));
}

static int read_burst(struct ipt_reader *reader)
{
	return read_positive(reader, reader->rule.values[0], BURST_MAX,
			     &current_limit(reader)->burst);
}

const struct ipt_option ipt_limit_options[] = {
	{ "--limit", 1, read_rate },
	{ "--limit-burst", 1, read_burst },
	{ NULL },
};

/* @meaning is NULL if it is not known. */
static int add_connection(struct ipt_reader *reader, const struct meaning *meaning)
{
	char cause[XT_CAUSE_BYTES];
	struct unsupported unsupported = xt_unsupported_match(word_of("conntrack"), cause);

	if (meaning)
		unsupported.meaning = *meaning;
	return ipt_add_unsupported(reader, unsupported);
}

static int read_connection(struct ipt_reader *reader)
{
	struct meaning meaning;

	return add_connection(reader, ipt_connection_meaning(reader, &meaning) ? &meaning : NULL);
}

/* SNAT and DNAT in a list of states stand for bits of the status. */
static int add_states(struct ipt_reader *reader, unsigned int states, uint32_t status)
{
	const bool negated = reader->rule.negated;
	struct meaning meaning = meaning_of_test(SUBJECT_CT_STATUS, status, 0, !negated);

	meaning.if_untracked = negated;
	if (status && states && !negated)
		TRY(ipt_branch(reader));
	if (states) {
		TRY(rule_add_ct_states(&reader->builder, states, negated));
		TRY(ipt_adopt(reader));
	}
	if (status && states && !negated) {
		TRY(ipt_branch(reader));
		TRY(rule_add_ct_states(&reader->builder, states, true));
		TRY(ipt_adopt(reader));
	}
	return status ? add_connection(reader, &meaning) : 0;
}

static int read_states(struct ipt_reader *reader)
{
	static const struct symbol names[] = {
		{ "invalid", CT_INVALID },
		{ "established", CT_ESTABLISHED },
		{ "related", CT_RELATED },
		{ "new", CT_NEW },
		{ "untracked", CT_UNTRACKED },
		{ "snat", 0 },
		{ "dnat", 0 },
		{ NULL },
	};
	unsigned int states = 0;
	uint32_t status = 0;

	for (struct word rest = reader->rule.values[0]; rest.at;) {
		const struct word word = xt_cut(&rest, ',');
		const struct symbol *state = symbol_find(names, word);

		if (!state)
			return ipt_fail(reader,
					"unknown state '%.*s'" HELP
					"write NEW, ESTABLISHED, RELATED, INVALID or UNTRACKED",
					WORD_ARG(word));
		if (!state->value)
			status |= word_is(word, "snat") ? IPS_SRC_NAT : IPS_DST_NAT;
		states |= state->value;
	}
	return add_states(reader, states, status);
}

const struct ipt_option ipt_state_options[] = {
	{ "--state --ctstate", 1, read_states, 0, true },
	{ "--ctproto --ctorigsrc --ctorigdst --ctreplsrc --ctrepldst --ctorigsrcport --ctorigdstport "
	  "--ctreplsrcport --ctrepldstport --ctexpire",
	  1, read_connection, 0, true },
	{ "--ctstatus", 1, read_connection, 0, true },
	{ "--ctdir", 1, read_connection, 0, true },
	{ NULL },
};

int ipt_read_unsupported_option(struct ipt_reader *reader)
{
	char cause[XT_CAUSE_BYTES];

	snprintf(cause, sizeof(cause), "'-m %.*s' has an option that is not translated",
		 WORD_ARG(reader->rule.use->name));
	return ipt_add_unsupported(reader,
				   (struct unsupported){ UNSUPPORTED_MATCH, .cause = cause });
}

int ipt_begin_unsupported_match(struct ipt_reader *reader)
{
	char cause[XT_CAUSE_BYTES];
	struct unsupported unsupported = xt_unsupported_match(reader->rule.use->name, cause);

	TRY(ipt_find_meaning(reader, &unsupported.meaning));
	return ipt_add_unsupported(reader, unsupported);
}

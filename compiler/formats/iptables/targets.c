/* What -j can name, other than a chain. */
#include "compiler/formats/iptables/reader.h"

static int begin_verdict(struct ipt_reader *reader)
{
	const struct word name = reader->rule.use->name;

	if (word_is(name, "return"))
		return ipt_add(reader, (struct term){ TERM_RETURN });
	return ipt_add(reader, (struct term){ TERM_VERDICT, .verdict = word_is(name, "drop") ?
									       VERDICT_DROP :
									       VERDICT_ACCEPT });
}

static int begin_log(struct ipt_reader *reader)
{
	struct policy *policy = reader->builder.policy;

	reader->rule.use->item = policy->strings.count;
	TRY(ipt_add(reader, (struct term){ TERM_LOG, .string = policy->strings.count }));
	return builder_push(&reader->builder, &policy->strings, "");
}

static int read_prefix(struct ipt_reader *reader)
{
	const char *prefix = ipt_keep(reader, reader->rule.values[0]);

	if (!prefix)
		return diag_no_memory(reader->builder.diag);
	reader->builder.policy->strings.at[reader->rule.use->item] = prefix;
	return 0;
}

static int read_new_dscp(struct ipt_reader *reader)
{
	uint64_t dscp;

	TRY(ipt_read_dscp_value(reader, &dscp));
	return ipt_add_test(reader, operand_of(ipt_dscp_field(reader)),
			    (struct term){ TERM_SET_DSCP, .dscp = dscp });
}

static int begin_synproxy(struct ipt_reader *reader)
{
	struct policy *policy = reader->builder.policy;

	reader->rule.use->item = policy->synproxies.count;
	TRY(ipt_add(reader, (struct term){ TERM_SYNPROXY, .synproxy = policy->synproxies.count }));
	return builder_push(&reader->builder, &policy->synproxies,
			    (struct synproxy){ NULL, reader->context.place, reader->table });
}

static int read_synproxy_option(struct ipt_reader *reader)
{
	struct synproxy_options *options =
		&reader->builder.policy->synproxies.at[reader->rule.use->item].options;
	const int flag = reader->rule.option->detail;
	uint64_t number;

	options->flags |= flag;
	if (!reader->rule.option->n_values)
		return 0;
	TRY(xt_number(&reader->context, reader->rule.values[0],
		      flag == SYNPROXY_MSS ? UINT16_MAX : UINT8_MAX, &number));
	if (flag == SYNPROXY_MSS)
		options->mss = number;
	else
		options->wscale = number;
	return 0;
}

static int begin_unsupported(struct ipt_reader *reader)
{
	const struct word name = reader->rule.use->name, line = reader->lines.line;
	char cause[XT_CAUSE_BYTES];
	struct unsupported unsupported = xt_unsupported_target(name, cause);

	if (word_is(name, "ct") && memmem(line.at, line.length, "--notrack", strlen("--notrack"))) {
		unsupported.kind = UNSUPPORTED_NOTRACK;
		unsupported.text = "notrack";
	}
	TRY(ipt_find_meaning(reader, &unsupported.meaning));
	return ipt_add_unsupported(reader, unsupported);
}

static const struct ipt_option no_options[] = { { NULL } };

static const struct ipt_module targets[] = {
	{ "ACCEPT DROP RETURN", no_options, begin_verdict },
	{ "LOG NFLOG ULOG",
	  OPTIONS({ "--log-prefix --nflog-prefix --ulog-prefix", 1, read_prefix },
		  { "--log-level --nflog-group --nflog-range --nflog-size --nflog-threshold "
		    "--ulog-nlgroup --ulog-cprange --ulog-qthreshold",
		    1 },
		  { "--log-tcp-sequence --log-tcp-options --log-ip-options --log-uid --log-macdecode" }),
	  begin_log },
	{ "SYNPROXY",
	  OPTIONS({ "--mss", 1, read_synproxy_option, SYNPROXY_MSS },
		  { "--wscale", 1, read_synproxy_option, SYNPROXY_WSCALE },
		  { "--sack-perm", 0, read_synproxy_option, SYNPROXY_SACK },
		  { "--timestamp --timestamps", 0, read_synproxy_option, SYNPROXY_TIMESTAMP },
		  { "--ecn", 0, read_synproxy_option, SYNPROXY_ECN }),
	  begin_synproxy, .protocol = IPPROTO_TCP },
	{ "DSCP", OPTIONS({ "--set-dscp --set-dscp-class", 1, read_new_dscp }),
	  .bare = ipt_need_option },
};

const struct ipt_module ipt_unsupported_target = { "", .begin = begin_unsupported };

const struct ipt_module *ipt_find_target(struct word name)
{
	/* A mixed-case name such as "Drop" is a user's chain, which must be declared. */
	for (size_t i = 1; i < name.length; i++)
		if ((ascii_lower(name.at[i]) == name.at[i]) != (ascii_lower(*name.at) == *name.at))
			return NULL;
	for (size_t i = 0; i < ARRAY_SIZE(targets); i++)
		if (xt_is_among(name, targets[i].name))
			return &targets[i];
	return xt_is_unsupported_target(name) ? &ipt_unsupported_target : NULL;
}

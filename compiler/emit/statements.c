#include "compiler/emit/statements.h"

#include "compiler/emit/emit.h"
#include "compiler/model/synproxy.h"

/* A limit's token bucket expires this long after it has refilled. */
#define IDLE_BUCKET_NS (60 * NS_PER_SECOND)

static int rate_of_limit(struct rate *rate, const struct limit *limit, struct place place,
			 struct diag *diag)
{
	const u128 period = (u128)limit->unit_seconds * NS_PER_SECOND * TICKS_PER_NS;
	const u128 held = (u128)limit->burst + (limit->in_bytes ? limit->rate : 0);
	const uint64_t terms[] = { limit->rate, limit->unit_seconds, limit->burst,
				   limit->in_bytes };
	const u128 cost = period / limit->rate;
	const u128 depth = limit->in_bytes ? held * period / limit->rate : held * cost;

	if (depth > RATE_DEPTH_MAX)
		return diag_fail_at(
			diag, place,
			"the bucket of this limit would take over nine years to fill" HELP
			"lower the burst, or raise the rate");
	if (!cost && !limit->in_bytes)
		return diag_fail_at(diag, place,
				    "a rate of over 16 packets a nanosecond limits nothing" HELP
				    "lower the rate, or leave the limit out");
	*rate = (struct rate){
		.cost = cost,
		.depth = depth,
		.fraction = (period % limit->rate << 32) / limit->rate,
		.most_bytes = limit->in_bytes ? MIN(held, UINT32_MAX) : 0,
		.tag = (uint32_t)digest_add(0, terms, sizeof(terms)) | 1,
		.over = limit->over,
	};
	return 0;
}

static int op_add(struct op_list *ops, struct op op, const struct statement_params *params)
{
	TRY(tables_add_copy(&ops->emitter->tables, params, sizeof(*params), sizeof(uint64_t),
			    &op.actions));
	return ops_add(ops, op);
}

/* A named limit is identified by its name, and any other bucket by its rule and term position. */
static u128 bucket_identity(const struct image_meta *image_meta, const struct statement *statement,
			    const struct limit *limit)
{
	const struct policy *policy = statement->policy;
	const struct image_counter *counter = &image_meta->counters.at[statement->counter];

	if (limit->name)
		return object_identity(policy, limit->table, limit->name);
	return digest_add(statement->term - policy->terms.at - statement->rule->terms.first,
			  counter->identity, sizeof(counter->identity));
}

static int bucket_params(struct statement_params *params, struct emitter *emitter,
			 const struct statement *statement, const struct limit *limit)
{
	const u128 identity = bucket_identity(emitter->statements.image_meta, statement, limit);

	TRY(rate_of_limit(&params->rate, limit, statement->rule->place, emitter->diag));
	TRY(dynset_of_bucket(emitter, identity, statement->rule->place, params));
	memcpy(params->identity, &identity, sizeof(params->identity));
	params->timeout_ns = params->rate.depth / TICKS_PER_NS + IDLE_BUCKET_NS;
	params->limits = params->sweeps = true;
	params->if_full = limit->over;
	return 0;
}

static int limit_describe(struct emitter *emitter, const struct statement *statement, struct op *op,
			  struct statement_params *params)
{
	*op = (struct op){ OP_UPDATE, .action = statement->otherwise };
	return bucket_params(params, emitter, statement,
			     &statement->policy->limits.at[statement->term->limit]);
}

static int quota_describe(struct emitter *emitter, const struct statement *statement, struct op *op,
			  struct statement_params *params)
{
	const struct policy *policy = statement->policy;
	const struct quota *quota = &policy->quotas.at[statement->term->quota];
	const struct image_meta *image_meta = emitter->statements.image_meta;
	const struct element_key key = quota_key(quota);
	const uint64_t identity = quota_identity(
		policy, quota,
		&image_meta->counters.at[image_meta->rules[statement->rule->number - 1].counter],
		statement->term - policy->terms.at - statement->rule->terms.first);

	*op = (struct op){ OP_ADD, .action = statement->otherwise };
	params->counts = COUNTS_QUOTA;
	params->quota = quota->bytes;
	params->rate.over = quota->over;
	memcpy(params->identity, key.word, sizeof(params->identity));
	return dynset_of_quota(emitter, quota, identity, &params->dynset);
}

static int log_describe(struct emitter *emitter, const struct statement *statement, struct op *op,
			struct statement_params *params)
{
	static const struct limit sampling = { .unit_seconds = 1,
					       .rate = LOG_SAMPLES_PER_SECOND,
					       .burst = LOG_SAMPLES_PER_SECOND };
	const char *prefix = statement->policy->strings.at[statement->term->string];
	const struct log_options options = term_log_options(statement->policy, statement->term);

	*op = (struct op){ OP_LOG };
	*params = (struct statement_params){
		.snaplen = MIN(options.snaplen ?: LOG_FRAME_BYTES, LOG_FRAME_BYTES),
		.label = { statement->rule->number, options.level, options.group },
	};
	if (strlen(prefix) >= sizeof(params->label.prefix))
		return diag_fail_at(emitter->diag, statement->rule->place,
				    "the log prefix is longer than %zu bytes" HELP "shorten it",
				    sizeof(params->label.prefix) - 1);
	memcpy(params->label.prefix, prefix, strlen(prefix));
	TRY(bucket_params(params, emitter, statement, &sampling));
	emitter->statements.logs = true;
	return 0;
}

/* An element has one bucket, whichever rule added it. */
static int set_rate(struct rate *rate, const struct emitter *emitter,
		    const struct statement *statement, const struct set_update *update)
{
	struct diag *diag = emitter->diag;
	const struct policy *policy = statement->policy;
	const struct set *set = &policy->sets.at[update->set];
	const struct limit *first = emitter->statements.set_limits[update->set];
	struct rate own;

	if (first)
		TRY(rate_of_limit(rate, first, statement->rule->place, diag));
	if (update->limit == NO_INDEX)
		return 0;
	TRY(rate_of_limit(&own, &policy->limits.at[update->limit], statement->rule->place, diag));
	if (memcmp(&own, rate, sizeof(own)) != 0)
		return diag_fail_at(diag, statement->rule->place,
				    "another rule gives the elements of '%s' a different limit" HELP
				    "give each limit a set of its own",
				    set->name);
	return 0;
}

static int update_describe(struct emitter *emitter, const struct statement *statement,
			   unsigned int key_words, struct op *op, struct statement_params *params)
{
	static const uint8_t codes[] = {
		[SET_ADD] = OP_ADD, [SET_UPDATE] = OP_UPDATE, [SET_DELETE] = OP_DELETE
	};
	const struct set_update *update = &statement->policy->updates.at[statement->term->update];
	const struct set *set = term_set(statement->policy, statement->term);
	const bool is_swept = set->has_timeouts && update->operation != SET_DELETE;

	*op = (struct op){ codes[update->operation], .action = statement->otherwise };
	*params = (struct statement_params){
		.key_words = key_words,
		.limits = update->limit != NO_INDEX,
		.counts = update->counts_first		? COUNTS_ALL :
			  update->counts || set->counts ? COUNTS_IF_TRUE :
							  COUNTS_NONE,
		.sweeps = set->has_timeouts,
		.timeout_ns = timeout_ns_of(update->timeout_ms ?: set->timeout_ms),
	};
	if (set->interval)
		return diag_fail_at(
			emitter->diag, statement->rule->place,
			"packets cannot change '%s', which holds intervals" HELP
			"leave out 'flags interval', and mask the key for whole networks",
			set->name);
	if (is_swept && MAX(set->size, set_count(set)) > SWEPT_ELEMENTS_MAX)
		return diag_fail_at(
			emitter->diag, set->place,
			"'%s' is too large for a packet to clear of expired elements" HELP
			"lower its size to %u, or split it",
			set->name, SWEPT_ELEMENTS_MAX);
	TRY(dynset_of_set(emitter, statement->policy, set, key_words, &params->dynset));
	if (is_swept)
		emitter->statements.dynset_flags.at[params->dynset] &= ~DYNSET_UNSWEPT;
	return set_rate(&params->rate, emitter, statement, update);
}

static void dscp_describe(const struct statement *statement, struct op *op,
			  struct statement_params *params)
{
	const struct operand *operand = term_operand(statement->policy, statement->term, 0);

	if (fields[operand->field].families & FAMILY_BIT(statement->family)) {
		*op = (struct op){ OP_SET_DSCP };
		params->dscp = statement->term->dscp;
	} else {
		*op = (struct op){ OP_GOTO, .action = statement->otherwise };
	}
}

static void ether_describe(const struct statement *statement, struct op *op,
			   struct statement_params *params)
{
	const struct operand *operand = term_operand(statement->policy, statement->term, 0);

	*op = (struct op){ OP_SET_ETHER };
	params->ether_offset = operand_offset_bits(operand) / 8;
	for (size_t i = 0; i < sizeof(params->ether); i++)
		params->ether[i] =
			term_ether(statement->term) >> 8 * (sizeof(params->ether) - 1 - i);
}

static int forward_describe(struct emitter *emitter, const struct statement *statement,
			    struct op *op, struct statement_params *params)
{
	*op = (struct op){ OP_FORWARD,
			   .action = action_plain(VERDICT_REDIRECT, statement->counter) };
	return forward_of_device(emitter, statement->policy->strings.at[statement->term->string],
				 statement->rule, &params->forward);
}

static void synproxy_describe(struct emitter *emitter, const struct statement *statement,
			      struct op *op, struct statement_params *params)
{
	const struct synproxy *synproxy =
		&statement->policy->synproxies.at[statement->term->synproxy];
	const unsigned int offered = synproxy->options.flags;
	uint32_t *flags = &emitter->statements.synproxy_flags;

	*op = (struct op){ OP_SYNPROXY,
			   .action = action_plain(VERDICT_ANSWER, statement->counter) };
	params->synproxy = synproxy->options;
	emitter->asks_conntrack = true;
	*flags |= IMAGE_SYNPROXY;
	if (synproxy_is_copied(synproxy)) {
		params->synproxy.flags |= SYNPROXY_COPIED;
		return;
	}
	*flags |= IMAGE_NEEDS_PROXY;
	if (offered & SYNPROXY_TIMESTAMP)
		*flags |= IMAGE_OFFERS_TIMESTAMP |
			  (offered & SYNPROXY_WSCALE ? IMAGE_OFFERS_WSCALE : 0) |
			  (offered & SYNPROXY_SACK ? IMAGE_OFFERS_SACK : 0);
}

/* A lookup may run for packets that never reach its rule, so it cannot count. This follows it. */
static int element_count_describe(struct emitter *emitter, const struct statement *statement,
				  unsigned int key_words, struct op *op,
				  struct statement_params *params)
{
	TRY(live_lookup_describe(emitter, statement->policy,
				 term_set(statement->policy, statement->term), key_words, params));
	*op = (struct op){ OP_ADD, .action = statement->otherwise };
	params->counts = COUNTS_ONLY;
	return 0;
}

int statement_describe(struct emitter *emitter, const struct statement *statement,
		       unsigned int key_words, struct op *op, struct statement_params *params)
{
	memset(params, 0, sizeof(*params));
	switch (statement->term->kind) {
	case TERM_LIMIT:
		return limit_describe(emitter, statement, op, params);
	case TERM_QUOTA:
		return quota_describe(emitter, statement, op, params);
	case TERM_SET_UPDATE:
		return update_describe(emitter, statement, key_words, op, params);
	case TERM_SET_DSCP:
		dscp_describe(statement, op, params);
		return 0;
	case TERM_SET_ETHER:
		ether_describe(statement, op, params);
		return 0;
	case TERM_FWD:
		return forward_describe(emitter, statement, op, params);
	case TERM_SYNPROXY:
		synproxy_describe(emitter, statement, op, params);
		return 0;
	case TERM_NOTRACK:
		*op = (struct op){ OP_NOTRACK };
		emitter->asks_conntrack = true;
		return 0;
	case TERM_LOG:
		return log_describe(emitter, statement, op, params);
	case TERM_IN_SET:
		return element_count_describe(emitter, statement, key_words, op, params);
	case TERM_MATCH:
	case TERM_COUNTER:
	case TERM_VERDICT:
	case TERM_JUMP:
	case TERM_GOTO:
	case TERM_RETURN:
	case TERM_CONTINUE:
	case TERM_VMAP:
	case TERM_NAMED_COUNTER:
	case TERM_UNSUPPORTED:
		break;
	}
	return -EINVAL;
}

int statement_write(struct op_list *ops, const struct statement *statement, unsigned int key_words)
{
	struct statement_params params;
	struct op op;

	TRY(statement_describe(ops->emitter, statement, key_words, &op, &params));
	return op.code == OP_GOTO ? ops_add(ops, op) : op_add(ops, op, &params);
}

int live_lookup_describe(struct emitter *emitter, const struct policy *policy,
			 const struct set *set, unsigned int key_words,
			 struct statement_params *params)
{
	*params = (struct statement_params){ .key_words = key_words };
	/* In nftables such a match spends a token, but here the lookup may run for any packet. */
	if (emitter->statements.set_limits[set - policy->sets.at])
		return diag_fail_at(
			emitter->diag, set->place,
			"a rule matches against '%s', whose elements have limits" HELP
			"after the limit, add the key to a second set, and match against that",
			set->name);
	return dynset_of_set(emitter, policy, set, key_words, &params->dynset);
}

int live_lookup_write(struct op_list *ops, const struct policy *policy, const struct set *set,
		      unsigned int key_words, unsigned int answer)
{
	struct statement_params params;

	TRY(live_lookup_describe(ops->emitter, policy, set, key_words, &params));
	return op_add(ops, (struct op){ OP_FIND, answer }, &params);
}

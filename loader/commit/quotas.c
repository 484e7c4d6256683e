#include "loader/commit/quotas.h"

#include "compiler/emit/statement_parts.h"

struct quota_walk {
	struct transaction *transaction;
	quota_visitor *visit;
	void *context;
	struct diag *diag;
};

/* NULL for the quota of a rule that no packet can reach. */
static const struct dynset_binding *place_of_quota(const struct session *session,
						   const struct running_quota *running)
{
	return place_of_identity(&session->running->statements, running->identity);
}

static int quota_visit(const struct quota_walk *walk, struct running_quota running,
		       const struct image_counter *counter, uint32_t position)
{
	const struct policy *policy = &walk->transaction->policy;
	const struct dynsets dynsets = session_dynsets(&walk->transaction->session);
	const struct element_key key = quota_key(running.quota);
	const struct dynset_binding *place;
	struct quota unused = *running.quota;
	struct element element = { 0 };
	int status;

	unused.used = 0;
	running.id = quota_identity(policy, &unused, counter, position);
	running.identity = quota_identity(policy, running.quota, counter, position);
	place = place_of_quota(&walk->transaction->session, &running);
	status = place ? dynset_get(&dynsets, place->slot, &key, &element) : 0;
	if (status)
		return system_fail(walk->diag, status, "read a quota");
	running.used = running.quota->used + element.bytes;
	return walk->visit(walk->context, &running);
}

static int rule_quotas_visit(const struct quota_walk *walk, const struct image_meta *meta,
			     const struct chain *chain, const struct rule *rule)
{
	const struct policy *policy = &walk->transaction->policy;

	for (uint32_t i = 0; i < rule->terms.count; i++) {
		const struct term *term = &policy->terms.at[rule->terms.first + i];

		if (term->kind == TERM_QUOTA && !policy->quotas.at[term->quota].name)
			TRY(quota_visit(walk,
					(struct running_quota){ &policy->quotas.at[term->quota],
								chain, rule },
					&meta->counters.at[meta->rules[rule->number - 1].counter],
					i));
	}
	return 0;
}

int quotas_visit(struct transaction *transaction, const struct image_meta *meta,
		 quota_visitor *visit, void *context, struct diag *diag)
{
	const struct quota_walk walk = { transaction, visit, context, diag };

	vec_for_each(quota, &transaction->policy.quotas)
		if (quota->name)
			TRY(quota_visit(&walk, (struct running_quota){ quota }, NULL, 0));
	vec_for_each(chain, &transaction->policy.chains)
		vec_for_each(rule, &chain->rules)
			TRY(rule_quotas_visit(&walk, meta, chain, rule));
	return 0;
}

int quota_set_used(const struct session *session, const struct running_quota *running,
		   uint64_t used, struct diag *diag)
{
	const struct dynset_binding *place = place_of_quota(session, running);
	const struct dynsets dynsets = session_dynsets(session);
	const struct element_key key = quota_key(running->quota);
	/* The difference may wrap, and the data path's sum wraps back. */
	const struct element element = { .origin = FROM_FILE,
					 .bytes = used - running->quota->used };
	AUTO_DYNSET struct dynset dynset = { -1 };
	int status;

	if (!place)
		return 0;
	status = dynset_open(&dynset, &dynsets, place->slot) ?:
			 dynset_update(&dynset, &key, &element, BPF_EXIST);
	return status ? system_fail(diag, status, "change a quota") : 0;
}

/* nftables refuses a quota of which more is used than it allows, and so lists no more. */
static int quota_show(UNUSED void *context, const struct running_quota *running)
{
	running->quota->used = MIN(running->used, running->quota->bytes);
	return 0;
}

int quotas_show(struct transaction *transaction, struct diag *diag)
{
	AUTO_IMAGE_META struct image_meta meta = { 0 };

	if (!transaction->policy.quotas.count)
		return 0;
	TRY(image_meta_fill(&meta, &transaction->policy, diag));
	return quotas_visit(transaction, &meta, quota_show, NULL, diag);
}

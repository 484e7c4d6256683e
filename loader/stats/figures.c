#include "loader/stats/figures.h"

static int counter_note(struct figures *figures, const struct counter *counts, uint32_t counter,
			struct figure figure)
{
	figure.id = figures->meta.counters.at[counter].identity[0];
	figure.count = counts[counter];
	figure.slot = &figures->slots.at[counter];
	return vec_push(&figures->arena, &figures->all, figure);
}

static int chain_note(struct figures *figures, const struct counter *counts,
		      const struct chain *chain)
{
	const struct image_meta *meta = &figures->meta;
	struct figure figure = { "rule", .table = chain->table, SELECTED_CHAIN, chain->name };
	uint32_t latest = 0;

	vec_for_each(rule, &chain->rules) {
		figure.rule = rule;
		/* The parts of an imported rule share its counters, and a rule may have several. */
		for (uint32_t i = meta->rules[rule->number - 1].counter;
		     rule->number != latest && i < meta->counters.count &&
		     meta->counters.at[i].owner == OWNER_RULE &&
		     meta->counters.at[i].subject == rule->number;
		     i++)
			TRY(counter_note(figures, counts, i, figure));
		latest = rule->number;
	}
	if (chain->hook == HOOK_NONE)
		return 0;
	figure.kind = "policy";
	figure.rule = NULL;
	return counter_note(figures, counts,
			    meta->policy_counters[chain - figures->transaction.policy.chains.at],
			    figure);
}

static int counters_note(struct figures *figures, const struct counter *counts)
{
	const struct policy *policy = &figures->transaction.policy;
	uint32_t counter = figures->meta.first_named_counter;

	vec_for_each(chain, &policy->chains)
		TRY(chain_note(figures, counts, chain));
	vec_for_each(named, &policy->counters)
		TRY(counter_note(figures, counts, counter++,
				 (struct figure){ "counter", .table = named->table,
						  SELECTED_COUNTER, named->name }));
	return 0;
}

static int counters_read(struct figures *figures, struct diag *diag)
{
	const struct session *session = &figures->transaction.session;
	struct counter *counts =
		arena_new(&figures->arena, struct counter, figures->meta.counters.count);
	AUTO_BANKS struct banks banks = { 0 };
	struct image described = { 0 };
	int64_t loaded_at;

	if (!counts)
		return diag_no_memory(diag);
	IMAGE_SET_ARRAY(described.counters, figures->meta.counters.at,
			figures->meta.counters.count);
	TRY(banks_open(&banks, &session->maps, session, diag));
	TRY(saved_slots_read(session, session->running->gen_meta.policy, &figures->slots,
			     &loaded_at, diag));
	TRY(slots_provide(&figures->slots, &banks, diag));
	TRY(slots_match(&figures->slots, &described, diag));
	TRY(slots_read(&figures->slots, &banks, counts, diag));
	return counters_note(figures, counts) ? diag_no_memory(diag) : 0;
}

static int quota_note(void *context, const struct running_quota *running)
{
	struct figures *figures = context;

	return vec_push(
		&figures->arena, &figures->all,
		(struct figure){ "quota",
				 running->id,
				 running->quota->table,
				 running->chain ? SELECTED_CHAIN : SELECTED_QUOTA,
				 running->chain ? running->chain->name : running->quota->name,
				 running->rule,
				 { .bytes = running->used },
				 .quota = *running });
}

int figures_open(struct figures *figures, const struct xdpcls_instance *instance, struct diag *diag)
{
	int status;

	TRY(transaction_begin(&figures->transaction, instance, false, diag));
	TRY(image_meta_fill(&figures->meta, &figures->transaction.policy, diag));
	TRY(counters_read(figures, diag));
	status = quotas_visit(&figures->transaction, &figures->meta, quota_note, figures, diag);
	return status == -ENOMEM ? diag_no_memory(diag) : status;
}

void figures_close(struct figures *figures)
{
	arena_free(&figures->arena);
	slots_free(&figures->slots);
	image_meta_free(&figures->meta);
	transaction_end(&figures->transaction);
}

/* A counter changes by its base, so the kernel's count is never written and no packet is lost. */
int figures_commit(struct figures *figures, struct diag *diag)
{
	const struct session *session = &figures->transaction.session;
	const struct gen_meta gen_meta = session_gen_meta(session);
	struct slots changed = { arena_new(&figures->arena, struct slot, figures->all.count + 1) };

	if (!changed.at)
		return diag_no_memory(diag);
	vec_for_each(figure, &figures->all) {
		if (!figure->is_changed || !figure->slot)
			continue;
		counter_add(&figure->slot->base, figure->count);
		counter_subtract(&figure->slot->base, figure->wanted);
		changed.at[changed.count++] = *figure->slot;
	}
	/* A rollback must not bring back what has been billed. */
	if (gen_meta.previous && !saved_is_gone(session, gen_meta.previous))
		TRY(saved_slots_rebase(session, gen_meta.previous, &changed, diag));
	if (session->shadow)
		TRY(saved_slots_rebase(session, session->shadow->gen_meta.policy, &changed, diag));
	TRY(saved_slots_rebase(session, gen_meta.policy, &changed, diag));
	vec_for_each(figure, &figures->all)
		if (figure->is_changed && !figure->slot)
			TRY(quota_set_used(session, &figure->quota, figure->wanted.bytes, diag));
	return 0;
}

/* Replaces the declared elements of a running set with a list, in one swap. The set's additions
 * stay, and so do the rollback target and a trial, whose standby gets the list too. */
#include "compiler/emit/statement_parts.h"
#include "compiler/formats/allowance.h"
#include "compiler/formats/blocklist/blocklist.h"
#include "compiler/metadata/fills.h"
#include "loader/commit/live_sets.h"
#include "loader/commit/set_names.h"

#define DEFAULT_MAX_SHRINK 50

/* The state of one call. Starts zeroed. */
struct filling {
	struct xdpcls_fill_opts opts;
	struct blocklist list;
	uint64_t id;
	VEC(uint64_t) identities; /* of the sets; several tables may use the name */
};

static size_t entries_count(const struct blocklist *list, const struct set *set)
{
	return list->families[set->key_types[0] == TYPE_IPV6_ADDR].ranges.count;
}

/* A download that broke off between two entries is a sound list, and only shorter. Entries are
 * compared, since merging hides how many there were. */
static int shrink_check(const struct filling *filling, const struct set *set, struct diag *diag)
{
	const unsigned int max_shrink = filling->opts.max_shrink ?: DEFAULT_MAX_SHRINK;
	const size_t count = entries_count(&filling->list, set);
	size_t before = set_count(set) - MIN(set_count(set), set->added.count);

	if (before && set->fill.id)
		before = set->fill.n_entries;
	if (!count)
		return diag_fail_at(diag, set->place,
				    "the list has no IPv%d address for set '%s'" HELP
				    "check the list; to empty the set, give --force",
				    set->key_types[0] == TYPE_IPV6_ADDR ? 6 : 4, set->name);
	if (count * 100 >= before * (100 - max_shrink))
		return 0;
	return diag_fail_at(
		diag, set->place,
		"set '%s' would shrink from %zu entries to %zu, which is by more than %u%%" HELP
		"fetch the list again if it was cut short; if not, raise --max-shrink or give --force",
		set->name, before, count, max_shrink);
}

static int sets_choose(struct filling *filling, struct policy *policy, struct diag *diag)
{
	vec_for_each(set, &policy->sets) {
		if (!set_answers_to(policy, set, filling->opts.set))
			continue;
		/* Errors name the list, since the running policy's text is no file. */
		set->place = (struct place){ filling->list.place.file, 1 };
		TRY(blocklist_check_set(set, diag));
		if (!filling->opts.force)
			TRY(shrink_check(filling, set, diag));
		if (vec_push(filling->list.arena, &filling->identities, set_identity(policy, set)))
			return diag_no_memory(diag);
	}
	return filling->identities.count ? 0 : refuse_unknown_set(filling->opts.set, diag);
}

static int set_replace(const struct filling *filling, struct policy *policy, struct set *set,
		       struct diag *diag)
{
	struct element_list added = { 0 };
	struct blocklist list = filling->list;

	if (set->constant)
		return refuse_constant_set(set, diag);
	if (fill_begin(policy, set, &added))
		return diag_no_memory(diag);
	list.diag = diag;
	TRY(blocklist_append(policy, set, &list));
	set->fill = (struct fill){ filling->id, entries_count(&list, set) };
	return filling->opts.drop_additions ? 0 : fill_end(policy, set, &added, diag);
}

struct keeping {
	struct entries *entries;
	struct arena *arena;
};

static int element_keep(void *context, const struct element_key *key, const struct element *element)
{
	const struct keeping *keeping = context;

	if (element->origin != FROM_COMMAND && element->origin != FROM_PACKET)
		return 0;
	return vec_push(keeping->arena, keeping->entries, (struct dynset_entry){ *key, *element });
}

/* A live set gets a new dynset, with what commands and packets have put in the old one. */
static int refill_make(const struct filling *filling, struct refills *refills,
		       const struct session *session, uint64_t identity, struct diag *diag)
{
	const struct dynset_binding *place =
		place_of_identity(&session->running->statements, identity);
	const struct dynsets dynsets = session_dynsets(session);
	struct refill *refill;
	int status;

	if (!place)
		return 0;
	refill = refill_get(refills, identity);
	if (!refill)
		return diag_no_memory(diag);
	refill->differs = true;
	if (filling->opts.drop_additions)
		return 0;
	status = dynset_visit(&dynsets, place->slot, element_keep,
			      &(struct keeping){ &refill->entries, &refills->arena });
	return status ? system_fail(diag, status, "read the set %s", filling->opts.set) : 0;
}

static int sets_replace(const struct filling *filling, struct transaction *transaction,
			struct diag *diag)
{
	struct policy *policy = &transaction->policy;
	AUTO_REFILLS struct refills refills = { 0 };
	AUTO_IMAGE struct image image = { 0 };
	bool has_set = false;

	TRY(live_sets_migrate(&transaction->session, &transaction->saved.base->inner, policy,
			      diag));
	vec_for_each(identity, &filling->identities) {
		struct set *set = set_of_identity(policy, *identity);

		if (!set)
			continue;
		has_set = true;
		TRY(set_replace(filling, policy, set, diag));
	}
	if (!has_set)
		return 0;
	TRY(policy_compile(policy, &transaction->options, &image, diag));
	/* What packets add from here on is lost, so this comes last. */
	vec_for_each(identity, &filling->identities)
		TRY(refill_make(filling, &refills, &transaction->session, *identity, diag));
	return transaction_swap(transaction, &image, &refills, diag);
}

/* The trial already has the list, so a failure is only a warning. */
static void standby_follow(const struct filling *filling, struct transaction *transaction,
			   struct diag *diag)
{
	struct diag aside = { 0 };

	if (transaction_enter_standby(transaction, &aside) ||
	    transaction_complete(transaction, &aside) || sets_replace(filling, transaction, &aside))
		standby_warn(&aside, diag);
	transaction_leave_standby(transaction);
}

static int instance_fill(struct filling *filling, const struct xdpcls_instance *instance,
			 struct diag *diag)
{
	AUTO_TRANSACTION struct transaction transaction = { .kind = UPDATE_UNATTENDED };
	const struct session *session = &transaction.session;

	TRY(transaction_begin(&transaction, instance, true, diag));
	TRY(transaction_complete(&transaction, diag));
	TRY(sets_choose(filling, &transaction.policy, diag));
	filling->id = session_next_id(session);
	TRY(sets_replace(filling, &transaction, diag));
	if (session->standby)
		standby_follow(filling, &transaction, diag);
	if (session->shadow)
		diag_warn(diag, NULL,
			  "the shadow keeps its old list, which will show as differences" HELP
			  "load the shadow again");
	return 0;
}

/* The list is read before taking the lock, so that a slow pipe blocks nobody. */
int xdpcls_fill(struct xdpcls_instance *instance, const struct xdpcls_fill_opts *opts,
		struct xdpcls_diag *diag)
{
	AUTO_POLICY struct policy scratch = { 0 };
	AUTO_ALLOWANCE struct allowance allowance = { 0 };
	struct filling filling = { .list = { .arena = &scratch.arena, .diag = &diag->inner } };
	const struct xdpcls_fill_opts *ours = &filling.opts;

	TRY(sized_read(&filling.opts, offsetof(struct xdpcls_fill_opts, reserved), opts,
		       &diag->inner));
	if (!ours->set || !ours->path || ours->max_shrink > 100)
		return diag_fail(&diag->inner, -EINVAL,
				 "a fill needs .set and .path, and .max_shrink is at most 100");
	filling.list.options = (struct list_options){ .select = ours->select,
						      .n_select = ours->n_select,
						      .skip_bad = ours->skip_bad,
						      .may_be_empty = ours->force };
	filling.list.set = word_of(ours->set);
	allowance_start(&allowance, &scratch, 0, "check that it is a list of addresses");
	TRY(allowance_explain(&scratch, blocklist_load(&filling.list, ours->path),
			      (struct place){ ours->path }, &diag->inner));
	return instance_fill(&filling, instance, &diag->inner);
}

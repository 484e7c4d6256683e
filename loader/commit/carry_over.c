#include "loader/commit/carry_over.h"

#include "compiler/emit/statement_parts.h"
#include "compiler/formats/print/value.h"
#include "compiler/metadata/fills.h"
#include "compiler/model/elements.h"
#include "loader/commit/carry_fills.h"
#include "loader/commit/live_sets.h"
#include "loader/instance/undo.h"
#include "maps/interval.h"

/* The next policy, read back so that its sets can take additions. Set the first three members, and
 * zero the rest. */
struct next_policy {
	struct carry *carry;
	const struct image *image;
	struct diag *diag;
	struct policy policy;
	struct compile_options options;
	struct set_finder sets;
	struct text commands;
	bool has_new_dynset;
};

#define AUTO_NEXT_POLICY CLEANUP(next_policy_free)

static void next_policy_free(struct next_policy *next)
{
	policy_free(&next->policy);
	set_finder_free(&next->sets);
	text_free(&next->commands);
}

void carry_free(struct carry *carry)
{
	refills_free(&carry->refills);
	image_free(&carry->image);
}

int running_sets_read(struct running_sets *sets, const struct session *session, struct diag *diag)
{
	const struct image *base = &sets->saved.base->inner;
	struct compile_options options;

	if (sets->is_read)
		return 0;
	sets->is_read = true;
	sets->is_whole = !base->outline.count || sets->saved.journal.elements.count;
	if (sets->is_whole) {
		TRY(saved_policy_read(&sets->saved, &sets->policy, &options, diag));
	} else {
		TRY(metadata_read_outline(&sets->policy, &options, base, diag));
		if (additions_restore(&sets->policy, base))
			return diag_no_memory(diag);
	}
	return live_sets_migrate(session, base, &sets->policy, diag);
}

int running_sets_open(struct running_sets *sets, const struct session *session, struct diag *diag)
{
	const uint64_t policy = session->running->gen_meta.policy;
	const struct image *base;
	bool has_own;

	TRY(saved_open(&sets->saved, session, policy, diag));
	base = &sets->saved.base->inner;
	has_own = base->additions.count || sets->saved.journal.elements.count;
	if (has_own || session->running->statements.n_dynsets)
		TRY(saved_verify(&sets->saved, session, policy, diag));
	return has_own || live_sets_are_of_release(base) ? running_sets_read(sets, session, diag) :
							   0;
}

void running_sets_close(struct running_sets *sets)
{
	policy_free(&sets->policy);
	saved_close(&sets->saved);
}

int running_set_additions(const struct running_sets *sets, const struct set *set,
			  struct arena *arena, struct element_list *list)
{
	if (sets->is_whole)
		return additions_list(set, arena, list);
	vec_for_each(part, &set->added)
		TRY(vec_push(arena, list, *part));
	return 0;
}

static size_t additions_count(const struct refill *refill, bool only_expiring)
{
	size_t count = 0;

	for (size_t i = 0; refill && i < refill->entries.count; i++)
		count += entry_is_undeclared(&refill->entries.at[i]) &&
			 (!only_expiring || refill->entries.at[i].element.expires_ns);
	return count;
}

static int carry_into_dynset(struct next_policy *next, const struct set *set,
			     const struct element_list *added)
{
	struct refills *refills = &next->carry->refills;
	struct refill *refill;
	size_t n_lost = 0;

	if (!added->count)
		return 0;
	refill = refill_get(refills, set_identity(&next->policy, set));
	if (!refill)
		return -ENOMEM;
	for (size_t i = 0; i < added->count; i += set->n_keys) {
		struct dynset_entry entry = { .element.origin = FROM_COMMAND };

		if (key_encode(set, &added->at[i], &entry.key))
			TRY(vec_push(&refills->arena, &refill->entries, entry));
		else
			n_lost++;
	}
	additions_warn_of_loss(set, n_lost, next->diag);
	return 0;
}

static int carry_into_text(struct next_policy *next, const struct set *set,
			   const struct refill *refill, struct element_list *added)
{
	size_t n_lost = 0;

	for (size_t i = 0; refill && i < refill->entries.count; i++) {
		const struct dynset_entry *entry = &refill->entries.at[i];
		struct range element[SET_KEYS_MAX];

		if (!entry_is_undeclared(entry))
			continue;
		element_decode(set, &entry->key, element);
		if (!entry->element.expires_ns)
			TRY(element_list_add(&next->policy.arena, added, set, element));
		else
			n_lost += !set_covers(set, element);
	}
	n_lost += additions_print(&next->commands, &next->policy, set, added);
	additions_warn_of_loss(set, n_lost, next->diag);
	return 0;
}

/* Adds @added and the additions in @set's refill to @set: to its dynset if it has one, and
 * otherwise to its text. Returns 0 or -ENOMEM. */
static int carry_into_set(struct next_policy *next, struct set *set, struct element_list *added)
{
	const uint64_t identity = set_identity(&next->policy, set);
	struct refills *refills = &next->carry->refills;
	struct refill *refill = refill_find(refills, identity);
	const struct image_dynset *dynset = image_dynset_find(next->image, identity);
	int is_split = 0;

	if (!added->count && !additions_count(refill, false))
		return 0;
	if (dynset) {
		/* The first release gave no dynset an index for intervals. */
		next->has_new_dynset |= set_takes_live_intervals(set) &&
					!interval_words(image_dynset_flags(next->image, dynset));
		return carry_into_dynset(next, set, added);
	}
	if (set_is_live(set) || set->timeout_ms || additions_count(refill, true))
		is_split = set_make_live(&next->policy, set, refills, 0);
	TRY(is_split);
	next->has_new_dynset |= is_split;
	return is_split ? carry_into_dynset(next, set, added) :
			  carry_into_text(next, set, refill, added);
}

static int next_policy_compile(struct next_policy *next, bool is_changed)
{
	struct diag *diag = next->diag;
	const __auto_type warn = diag->warn;
	int status;

	if (!is_changed && !next->has_new_dynset && !next->commands.length &&
	    !next->commands.failed)
		return 0;
	TRY(additions_apply(&next->policy, &next->commands, diag));
	/* The first compile has given the warnings. */
	diag->warn = NULL;
	status = policy_compile(&next->policy, &next->options, &next->carry->image, diag);
	diag->warn = warn;
	return status;
}

static void warn_of_gone_set(const char *name, size_t count, struct diag *diag)
{
	if (count)
		diag_warn(
			diag, NULL,
			"set '%s' is gone or has another type, which drops %zu of the elements that were added at run time",
			name, count);
}

/* Carries over the additions that @old, a set of the running policy, keeps outside a dynset. */
static int set_load(struct next_policy *next, const struct running_sets *before,
		    const struct set *old)
{
	const uint64_t identity = set_identity(&before->policy, old);
	struct element_list added = { 0 };
	struct set *set;

	TRY(running_set_additions(before, old, &next->policy.arena, &added));
	if (!added.count)
		return 0;
	set = set_finder_get(&next->sets, identity);
	if (!set)
		warn_of_gone_set(old->name, added.count / old->n_keys, next->diag);
	return set && !set->flushed ? carry_into_set(next, set, &added) : 0;
}

static int sets_load(struct carry *carry, const struct running_sets *before,
		     const struct image *image, struct diag *diag)
{
	AUTO_NEXT_POLICY struct next_policy next = { carry, image, diag };
	AUTO_SET_FINDER struct set_finder old_sets = { 0 };
	const uint32_t n_dynsets = carry->refills.count;

	TRY(metadata_read(&next.policy, &next.options, image, diag));
	if (set_finder_fill(&next.sets, &next.policy) ||
	    set_finder_fill(&old_sets, &before->policy))
		return diag_no_memory(diag);
	for (uint32_t i = 0; i < n_dynsets; i++) {
		const struct refill *refill = carry->refills.at[i];
		const struct set *old = set_finder_get(&old_sets, refill->identity);
		struct set *set = set_finder_get(&next.sets, refill->identity);

		if (set && carry_into_set(&next, set, &(struct element_list){ 0 }))
			return diag_no_memory(diag);
		if (!set && old)
			warn_of_gone_set(old->name, additions_count(refill, false), diag);
	}
	vec_for_each(old, &before->policy.sets)
		if (set_takes_additions(old) && set_load(&next, before, old))
			return diag_no_memory(diag);
	return next_policy_compile(&next, false);
}

/* Keeps only additions and meters' buckets, since a load resets the declared elements. A count or a
 * token bucket alone does not force a new dynset. */
static void refill_keep_additions(struct refill *refill, bool drops_additions)
{
	size_t kept = 0;

	vec_for_each(entry, &refill->entries) {
		const struct element *element = &entry->element;

		if (element->origin == FROM_FILE)
			refill->differs |=
				element->expires_ns || (!element->packets && !element->rate_tag);
		else if (entry_is_deletion(entry) || element->origin == FROM_REMNANT ||
			 (drops_additions && entry_is_addition(entry)))
			refill->differs = true;
		else
			refill->entries.at[kept++] = *entry;
	}
	refill->entries.count = kept;
}

/* Returns 1 if the dynset has additions, and @image has no dynset for them. */
static int dynset_load(struct carry *carry, const struct dynsets *dynsets,
		       const struct dynset_binding *place, const struct image *before,
		       const struct image *image, bool drops_additions, struct diag *diag)
{
	const struct image_dynset *next_dynset = image_dynset_find(image, place->identity);
	const uint64_t fill_id = image_fill_id(image, place->identity);
	const bool drops = drops_additions || image_flushes(image, place->identity);
	struct refill *refill;

	if (next_dynset &&
	    (!next_dynset->name || (!drops && !next_dynset->n_elements &&
				    dynset_can_stay(dynsets, place, image, next_dynset))))
		return 0;
	refill = refill_get(&carry->refills, place->identity);
	if (!refill)
		return diag_no_memory(diag);
	TRY(refill_read(&refill->entries, &carry->refills.arena, dynsets, place, before, diag));
	/* A list that stays is not reset: what was deleted or has expired does not return. */
	if (!fill_id || fill_id != image_fill_id(before, place->identity))
		refill_keep_additions(refill, drops);
	if (next_dynset && !dynset_may_grow(image, next_dynset) &&
	    next_dynset->size < dynset_size(dynsets, place->slot))
		refill->overflow = OVERFLOW_NONE;
	return !next_dynset && additions_count(refill, false);
}

static int additions_load(struct carry *carry, const struct session *session,
			  const struct image *image, bool drops_additions, struct diag *diag)
{
	static const struct image lost;
	const struct dynsets dynsets = session_dynsets(session);
	AUTO_RUNNING_SETS struct running_sets before = { 0 };
	int status, leaves_dynsets = 0;

	status = running_sets_open(&before, session, diag);
	/* A load is the cure for lost state, so it must not need that state. */
	TRY(status == -ENODATA ? 0 : status);
	for (uint32_t i = 0; i < session->running->statements.n_dynsets; i++) {
		const int leaves = dynset_load(
			carry, &dynsets, place_at(&session->running->statements, i),
			status ? &lost : &before.saved.base->inner, image, drops_additions, diag);

		TRY(leaves);
		leaves_dynsets |= leaves;
	}
	if (drops_additions || (!leaves_dynsets && !before.is_read))
		return 0;
	if (!status)
		TRY(running_sets_read(&before, session, diag));
	return sets_load(carry, &before, image, diag);
}

/* Takes @filled as the result, unless the additions needed another compile. */
static void carry_settle(struct carry *carry, struct image *filled)
{
	if (carry->image.bytes)
		return;
	carry->image = *filled;
	*filled = (struct image){ 0 };
}

int carry_over_load(struct carry *carry, const struct session *session, const struct image *image,
		    bool drops_additions, struct diag *diag)
{
	AUTO_IMAGE struct image filled = { 0 };

	if (!session->running)
		return 0;
	TRY(carry_fills(&filled, session, &(struct saved){ &(struct xdpcls_image){ *image } },
			drops_additions ? INHERIT_NOTHING : INHERIT_AT_LOAD, diag));
	TRY(additions_load(carry, session, filled.bytes ? &filled : image, drops_additions, diag));
	carry_settle(carry, &filled);
	return 0;
}

/* Prints commands that delete the elements removed since the command that is being undone. */
static void deletions_print(struct next_policy *next, const struct set *set,
			    const struct refill *refill)
{
	vec_for_each(entry, &refill->entries) {
		struct range element[SET_KEYS_MAX];

		if (!entry_is_deletion(entry))
			continue;
		element_decode(set, &entry->key, element);
		if (set->constant || !set_covers(set, element))
			continue;
		element_command_print(&next->commands, "destroy", &next->policy, set);
		text_add(&next->commands, " ");
		element_print(&next->commands, set, element);
		text_add(&next->commands, " }\n");
	}
}

/* Rolls back the sets that have a dynset in @running, but none in @saved. */
static int sets_roll_back(struct carry *carry, const struct saved *saved,
			  const struct image *running, struct diag *diag)
{
	AUTO_NEXT_POLICY struct next_policy next = { carry, &saved->base->inner, diag };
	bool has_deletions;

	TRY(saved_policy_read(saved, &next.policy, &next.options, diag));
	if (set_finder_fill(&next.sets, &next.policy))
		return diag_no_memory(diag);
	for (uint32_t i = 0; i < carry->refills.count; i++) {
		const struct refill *refill = carry->refills.at[i];
		const struct set *set = set_finder_get(&next.sets, refill->identity);
		const struct image_dynset *dynset = image_dynset_find(running, refill->identity);

		if (image_dynset_find(next.image, refill->identity))
			continue;
		if (set)
			deletions_print(&next, set, refill);
		else if (dynset)
			warn_of_gone_set(running->strings.at + dynset->name,
					 additions_count(refill, false), diag);
	}
	has_deletions = next.commands.length;
	TRY(additions_apply(&next.policy, &next.commands, diag));
	next.commands.length = 0;
	vec_for_each(set, &next.policy.sets)
		if (set_takes_additions(set) &&
		    carry_into_set(&next, set, &(struct element_list){ 0 }))
			return diag_no_memory(diag);
	return next_policy_compile(&next, has_deletions);
}

static bool dynset_is_shared(const struct dynsets *dynsets, const struct dynset_binding *place,
			     const struct image *image, const struct undo *undo)
{
	const struct image_dynset *dynset = image_dynset_find(image, place->identity);

	return dynset && !undo_concerns(undo, place->identity) &&
	       dynset_can_stay(dynsets, place, image, dynset);
}

static int additions_roll_back(struct carry *carry, const struct session *session,
			       const struct saved *saved, struct diag *diag)
{
	static const struct image lost;
	const struct statement_places *places = &session->running->statements;
	const struct image *image = &saved->base->inner, *running;
	const struct dynsets dynsets = session_dynsets(session);
	AUTO_RUNNING_SETS struct running_sets sets = { 0 };
	struct refills *refills = &carry->refills;
	AUTO_UNDO struct undo undo = { 0 };
	int status = running_sets_open(&sets, session, diag);
	bool leaves_dynsets = false;

	TRY(status == -ENODATA ? 0 : status);
	running = status ? &lost : &sets.saved.base->inner;
	TRY(undo_read(&undo, session, session->running->gen_meta.previous, diag));
	vec_for_each(dynset, &image->dynsets)
		if (undo_concerns(&undo, dynset->identity) &&
		    !refill_get(refills, dynset->identity))
			return diag_no_memory(diag);
	for_each_binding(place, places) {
		struct refill *refill;

		if (dynset_is_shared(&dynsets, place, image, &undo))
			continue;
		refill = refill_get(refills, place->identity);
		if (!refill)
			return diag_no_memory(diag);
		TRY(refill_read(&refill->entries, &refills->arena, &dynsets, place, running, diag));
	}
	for (uint32_t i = 0; i < refills->count; i++) {
		struct refill *refill = refills->at[i];
		const bool has_dynset = image_dynset_find(image, refill->identity);

		if (undo_apply(&undo, refill, &refills->arena, has_dynset, dynsets.now_ns))
			return diag_no_memory(diag);
		refill->differs = true;
		refill->overflow = OVERFLOW_ANY;
		vec_for_each(entry, &refill->entries)
			leaves_dynsets |= !has_dynset &&
					  (entry_is_undeclared(entry) || entry_is_deletion(entry));
	}
	status = leaves_dynsets ? sets_roll_back(carry, saved, running, diag) : 0;
	/* Additions must never block a rollback. */
	if (!status || diag->blame == BLAME_SYSTEM)
		return status;
	diag_warn(diag, NULL, "the policy before comes back with the elements that it had: %.*s",
		  (int)strcspn(diag->text, "\n"), diag->text);
	image_free(&carry->image);
	return 0;
}

int carry_over_rollback(struct carry *carry, const struct session *session,
			const struct saved *saved, struct diag *diag)
{
	AUTO_IMAGE struct image filled = { 0 };
	const int status = carry_fills(&filled, session, saved, INHERIT_AT_ROLLBACK, diag);

	/* Nor may a list block a rollback. */
	TRY(diag->blame == BLAME_SYSTEM ? status : 0);
	if (status)
		diag_warn(diag, NULL,
			  "the policy before comes back with the lists that it had: %.*s",
			  (int)strcspn(diag->text, "\n"), diag->text);
	TRY(additions_roll_back(
		carry, session,
		filled.bytes ? &(struct saved){ &(struct xdpcls_image){ filled } } : saved, diag));
	carry_settle(carry, &filled);
	return 0;
}

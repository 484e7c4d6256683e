/* Changing the running policy: a large one gets a patch if that will do. Otherwise it is read back
 * from its image, changed, and compiled again. */
#include "loader/draft.h"

#include "compiler/base/digest.h"
#include "compiler/formats/decode.h"
#include "compiler/formats/format.h"
#include "compiler/formats/print.h"
#include "compiler/loaded_chains.h"
#include "compiler/passes/effects.h"
#include "loader/exposure.h"
#include "loader/live_sets.h"
#include "loader/saved.h"
#include "loader/takeover.h"

/* A live set before a transaction. */
struct snapshot {
	struct set declared;
	u128 digest; /* of the elements in its store */
};

static int draft_complete(struct draft *draft, struct diag *diag)
{
	if (draft->is_whole)
		return 0;
	policy_free(&draft->policy);
	draft->policy = (struct policy){ 0 };
	draft->is_whole = true;
	TRY(saved_verify(&draft->saved, &draft->session, draft->session.running->terms.policy,
			 diag));
	return saved_policy_read(&draft->saved, &draft->policy, &draft->options, diag);
}

int draft_begin(struct draft *draft, const struct xdpcls_instance *instance, bool changes,
		struct diag *diag)
{
	const struct session *session = &draft->session;

	TRY(session_begin(&draft->session, instance, changes ? SESSION_AMEND : SESSION_INSPECT,
			  diag));
	if (!session->running)
		return session_refuse_unloaded(session, diag);
	TRY(saved_open(&draft->saved, session, session->running->terms.policy, diag));
	if (!changes || !draft->saved.base->inner.outline.count)
		return draft_complete(draft, diag);
	return recipe_read_outline(&draft->policy, &draft->options, &draft->saved.base->inner,
				   diag);
}

void draft_end(struct draft *draft)
{
	policy_free(&draft->policy);
	saved_close(&draft->saved);
	session_end(&draft->session);
}

static u128 elements_digest(const struct set *set)
{
	u128 digest = 0;

	for (size_t i = 0; i < set_count(set); i++) {
		const struct element_data data =
			set->data.count ? set->data.at[i] : (struct element_data){ 0 };

		digest = digest_add(digest + data.timeout_ms + ((u128)data.expires_ms << 64),
				    &set->elements.at[i * set->n_keys],
				    set->n_keys * sizeof(struct range));
	}
	return digest;
}

/* Commands and listings see what the stores hold now. @snapshots goes by store, or is NULL. */
static int live_sets_read(struct draft *draft, struct snapshot *snapshots, struct diag *diag)
{
	vec_for_each(set, &draft->policy.sets) {
		const struct set declared = *set;
		int store = live_set_find(draft, set);

		if (store < 0)
			continue;
		TRY(live_set_read(draft, set, store, diag));
		if (snapshots)
			snapshots[store] = (struct snapshot){ declared, elements_digest(set) };
	}
	return 0;
}

/* A set that the commands changed gets a new store, which comes into force with the rules. The
 * text keeps the declared elements, so that the next generation takes the stores as they are. */
static int live_sets_settle(struct draft *draft, const struct snapshot *snapshots,
			    struct diag *diag)
{
	vec_for_each(set, &draft->policy.sets) {
		int store = live_set_find(draft, set);

		if (store < 0 || !set_is_live(set))
			continue;
		if (elements_digest(set) != snapshots[store].digest)
			TRY(live_set_stage(draft, set, store, diag));
		set->elements = snapshots[store].declared.elements;
		set->data = snapshots[store].declared.data;
		set->added.count = 0;
	}
	return 0;
}

static int commit_as_patch(struct draft *draft, const struct source *commands, struct diag *diag)
{
	const struct image *base = &draft->saved.base->inner;
	AUTO_JOURNAL struct journal journal = { 0 };

	TRY(journal_extend(&journal, &draft->saved.journal, base, commands, diag));
	return session_amend(&draft->session, base, &journal, draft->kind, diag);
}

static int commit_whole(struct draft *draft, const struct source *commands, struct diag *diag)
{
	AUTO_IMAGE struct image image = { 0 };
	AUTO_LOADED_CHAINS struct loaded_chains loaded = { 0 };
	struct snapshot snapshots[STORES_MAX] = { 0 };

	TRY(draft_complete(draft, diag));
	TRY(live_sets_read(draft, snapshots, diag));
	TRY(loaded_chains_note(&loaded, &draft->policy, &draft->options, diag));
	TRY(nft_apply(&draft->policy, commands, diag));
	TRY(loaded_chains_follow(&loaded, &draft->policy, &draft->options, diag));
	policy_renumber(&draft->policy);
	TRY(live_sets_settle(draft, snapshots, diag));
	TRY(policy_compile(&draft->policy, &draft->options, &image, diag));
	return session_amend(&draft->session, &image, NULL, draft->kind, diag);
}

int draft_commit(struct draft *draft, const struct source *commands, struct diag *diag)
{
	int status;

	/* First, since it may publish the running header, in which live sets are then staged. */
	TRY(takeover_if_due(&draft->session, diag));
	status = draft->is_whole ? -EAGAIN : commit_as_patch(draft, commands, diag);
	return status == -EAGAIN ? commit_whole(draft, commands, diag) : status;
}

/* The commands are read before the turn, so that a slow pipe keeps nobody waiting. */
int instance_update(const struct xdpcls_instance *instance, struct source commands,
		    enum update_kind kind, struct diag *diag)
{
	AUTO_ARENA struct arena scratch = { 0 };
	AUTO_DRAFT struct draft draft = { .kind = kind };

	TRY(source_decode(&commands, &scratch, diag));
	TRY(draft_begin(&draft, instance, true, diag));
	TRY(draft_commit(&draft, &commands, diag));
	if (kind == UPDATE_BY_HAND)
		exposure_warn(&draft.session, diag);
	return 0;
}

int xdpcls_update_file(struct xdpcls_instance *instance, const char *path, struct xdpcls_diag *diag)
{
	AUTO_SOURCE struct source source = { 0 };

	TRY(source_load(&source, path, &diag->inner));
	return instance_update(instance, source, UPDATE_BY_HAND, &diag->inner);
}

int xdpcls_update_bytes(struct xdpcls_instance *instance, const char *name, const void *bytes,
			size_t size, struct xdpcls_diag *diag)
{
	AUTO_SOURCE struct source source = { name, calloc(size + 1, 1), size };

	if (!source.bytes)
		return diag_no_memory(&diag->inner);
	if (size)
		memcpy(source.bytes, bytes, size);
	return instance_update(instance, source, UPDATE_BY_HAND, &diag->inner);
}

/* Takes the draft's image, or for a patched policy makes one that describes it. */
static int draft_describe(struct draft *draft, struct xdpcls_image **image, struct diag *diag)
{
	int status;

	if (!draft->saved.is_patched) {
		*image = TAKE_PTR(draft->saved.base);
		return 0;
	}
	*image = calloc(1, sizeof(**image));
	if (!*image)
		return diag_no_memory(diag);
	status = policy_describe(&draft->policy, &draft->options, &draft->saved.base->inner,
				 &(*image)->inner, diag);
	if (status)
		xdpcls_image_free(TAKE_PTR(*image));
	return status;
}

int xdpcls_running_text(struct xdpcls_instance *instance, char **text, struct xdpcls_image **image,
			struct xdpcls_diag *diag)
{
	AUTO_DRAFT struct draft draft = { 0 };
	AUTO_TEXT struct text out = { 0 };

	TRY(draft_begin(&draft, instance, false, &diag->inner));
	TRY(live_sets_read(&draft, NULL, &diag->inner));
	text_add(&out, "");
	policy_print(&draft.policy, &out, &(struct print_observer){ .shows_handles = true });
	TRY(options_note_print(&out, &draft.options, &diag->inner));
	if (out.failed)
		return diag_no_memory(&diag->inner);
	if (image)
		TRY(draft_describe(&draft, image, &diag->inner));
	*text = TAKE_PTR(out.at);
	return 0;
}

static int merge_with(const struct image *before, const struct image *image, struct image *merged,
		      struct diag *diag)
{
	AUTO_POLICY struct policy policy = { 0 };
	struct compile_options options;

	if (!before->additions.count)
		return 0;
	TRY(recipe_read(&policy, &options, image, diag));
	TRY(additions_carry_over(&policy, before, diag));
	vec_for_each(set, &policy.sets)
		if (set->added.count)
			return policy_compile(&policy, &options, merged, diag);
	return 0;
}

int additions_merge(const struct session *session, const struct image *image, struct image *merged,
		    struct diag *diag)
{
	struct xdpcls_image *before;
	int status;

	if (!session->running)
		return 0;
	status = saved_description_read(session, session->running->terms.policy, &before, diag);
	/* A load is the cure for lost state, so it must not need that state. */
	if (status)
		return status == -ENODATA ? 0 : status;
	status = merge_with(&before->inner, image, merged, diag);
	xdpcls_image_free(before);
	return status;
}

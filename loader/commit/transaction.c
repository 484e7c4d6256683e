/* Changing the running policy: a large one gets a patch if that will do. Otherwise it is read back
 * from its image, changed, and compiled again. */
#include "loader/commit/transaction.h"

#include "compiler/formats/decode.h"
#include "compiler/formats/format.h"
#include "compiler/formats/print/print.h"
#include "compiler/update/loaded_chains.h"
#include "loader/attach/exposure.h"
#include "loader/attach/upgrade.h"
#include "loader/commit/begin.h"
#include "loader/commit/live_sets.h"
#include "loader/commit/specialise.h"

int draft_complete(struct draft *draft, struct diag *diag)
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

static int draft_open(struct draft *draft, bool is_whole, struct diag *diag)
{
	const struct session *session = &draft->session;

	TRY(saved_open(&draft->saved, session, session->running->terms.policy, diag));
	if (is_whole || !draft->saved.base->inner.outline.count)
		return draft_complete(draft, diag);
	return recipe_read_outline(&draft->policy, &draft->options, &draft->saved.base->inner,
				   diag);
}

int draft_begin(struct draft *draft, const struct xdpcls_instance *instance, bool changes,
		struct diag *diag)
{
	const struct session *session = &draft->session;

	TRY(session_begin(&draft->session, instance, changes ? SESSION_AMEND : SESSION_INSPECT,
			  diag));
	if (!session->running)
		return session_refuse_unloaded(session, diag);
	return draft_open(draft, !changes, diag);
}

void draft_end(struct draft *draft)
{
	policy_free(&draft->policy);
	saved_close(&draft->saved);
	session_end(&draft->session);
}

static void generations_swap(struct session *session)
{
	struct root *running = session->running;

	session->running = session->standby;
	session->standby = running;
}

int draft_turn(struct draft *draft, struct diag *diag)
{
	policy_free(&draft->policy);
	saved_close(&draft->saved);
	*draft = (struct draft){ .session = draft->session, .kind = UPDATE_OF_STANDBY };
	generations_swap(&draft->session);
	return draft_open(draft, false, diag);
}

void draft_turn_back(struct draft *draft)
{
	generations_swap(&draft->session);
	if (draft->has_retired_program)
		specialise_saved(&draft->session);
}

/* A trial's generated program holds the standby's rules too. It leaves every frame to the static
 * one once another root is in force. */
static int trial_reissue(struct draft *draft, struct diag *diag)
{
	struct session *session = &draft->session;
	int status;

	generations_swap(session);
	draft->has_retired_program = true;
	status = session_set_terms(session, session_terms(session), diag);
	generations_swap(session);
	return status;
}

static int draft_amend(struct draft *draft, struct amendment amendment, struct diag *diag)
{
	if (draft->kind == UPDATE_OF_STANDBY) {
		amendment.kind = UPDATE_OF_STANDBY;
		TRY(trial_reissue(draft, diag));
	}
	return session_amend(&draft->session, &amendment, diag);
}

static int draft_take_over(struct draft *draft, struct diag *diag)
{
	return draft->kind == UPDATE_OF_STANDBY ? 0 : takeover_if_due(&draft->session, diag);
}

int draft_refill(struct draft *draft, struct refills *refills, struct diag *diag)
{
	TRY(draft_take_over(draft, diag));
	return draft_amend(draft, (struct amendment){ .refills = refills, UPDATE_UNATTENDED },
			   diag);
}

static int commit_as_patch(struct draft *draft, const struct source *commands, struct diag *diag)
{
	const struct image *base = &draft->saved.base->inner;
	AUTO_JOURNAL struct journal journal = { 0 };

	TRY(journal_extend(&journal, &draft->saved.journal, base, commands, diag));
	return draft_amend(draft, (struct amendment){ base, &journal, .kind = draft->kind }, diag);
}

static int commit_whole(struct draft *draft, const struct source *commands, struct diag *diag)
{
	AUTO_IMAGE struct image image = { 0 };
	AUTO_LOADED_CHAINS struct loaded_chains loaded = { 0 };
	AUTO_LIVE_SETS struct live_sets live = { 0 };
	AUTO_REFILLS struct refills refills = { 0 };

	TRY(draft_complete(draft, diag));
	TRY(live_sets_read(&live, draft, diag));
	live_sets_open(&live, &draft->policy);
	TRY(loaded_chains_note(&loaded, &draft->policy, &draft->options, diag));
	TRY(nft_apply(&draft->policy, commands, diag));
	TRY(loaded_chains_follow(&loaded, &draft->policy, &draft->options, diag));
	policy_renumber(&draft->policy);
	TRY(live_sets_close(&live, &draft->policy, &refills, diag));
	TRY(policy_compile(&draft->policy, &draft->options, &image, diag));
	return draft_amend(draft, (struct amendment){ &image, NULL, &refills, draft->kind }, diag);
}

int draft_commit(struct draft *draft, const struct source *commands, struct diag *diag)
{
	int status;

	TRY(draft_take_over(draft, diag));
	status = draft->is_whole || draft->kind == UPDATE_OF_STANDBY ?
			 -EAGAIN :
			 commit_as_patch(draft, commands, diag);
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
	AUTO_LIVE_SETS struct live_sets live = { 0 };
	AUTO_TEXT struct text out = { 0 };

	TRY(draft_begin(&draft, instance, false, &diag->inner));
	TRY(live_sets_read(&live, &draft, &diag->inner));
	live_sets_show(&live, &draft.policy);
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

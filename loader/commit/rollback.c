/* Keeping a policy that is on trial, and going back to the one before. */
#include "loader/attach/exposure.h"
#include "loader/commit/begin.h"
#include "loader/commit/specialise.h"
#include "loader/instance/undo.h"

/* The policy was compiled again with its additions, so it is saved as a new one. Its counters are
 * those of the policy before, which the header still names. */
static int prepare_carried(struct change *change, struct diag *diag)
{
	const struct session *session = &change->session;
	AUTO_BANKS struct banks banks = { 0 };
	AUTO_SLOTS struct slots old = { 0 };
	int64_t loaded_at;

	change->image = &change->carry.image;
	TRY(change_make_header(change, diag));
	TRY(saved_slots_read(session, change->header->terms.previous, &old, &loaded_at, diag));
	TRY(banks_open(&banks, &session->maps, session, diag));
	TRY(slots_provide(&old, &banks, diag));
	TRY(slots_assign(&change->slots, change->image, &old, 0, &banks, diag));
	return saved_write(session, change->header->generation, change->image, &change->slots,
			   loaded_at, diag);
}

static int go_back(struct change *change, struct diag *diag)
{
	struct session *session = &change->session;
	const struct terms terms = session_terms(session);
	bool is_new;

	if (!session_can_go_back(session))
		return diag_fail(diag, -ENOENT,
				 "instance '%s' has no earlier policy to go back to" HELP
				 "a rollback undoes one load, once; load the rules that you want",
				 session->name);
	if (terms.trial_end_ns)
		return session_revert(session, diag);
	change->check = CHECK_NEVER;
	TRY(saved_open(&change->saved, session, terms.previous, diag));
	TRY(saved_verify(&change->saved, session, terms.previous, diag));
	TRY(carry_over_rollback(&change->carry, session, &change->saved, diag));
	is_new = change->carry.image.bytes;
	TRY(is_new ? prepare_carried(change, diag) :
		     change_prepare_opened(change, terms.previous, diag));
	change->header->terms =
		(struct terms){ .policy = is_new ? change->header->generation : terms.previous,
				.dormant = terms.dormant,
				.monitors = terms.previous_monitors };
	return change_commit(change, diag);
}

int xdpcls_rollback(struct xdpcls_instance *instance, struct xdpcls_diag *diag)
{
	CLEANUP(change_free) struct change change = { NO_DESCRIPTORS };
	int status;

	TRY(session_begin(&change.session, instance, SESSION_AMEND, &diag->inner));
	if (!change.session.running)
		return session_refuse_unloaded(&change.session, &diag->inner);
	status = go_back(&change, &diag->inner);
	session_tidy(&change.session);
	TRY(status);
	specialise(&change);
	exposure_warn(&change.session, &diag->inner);
	return 0;
}

int xdpcls_confirm(struct xdpcls_instance *instance, struct xdpcls_diag *diag)
{
	AUTO_SESSION struct session session = { 0 };
	struct terms terms;
	int status;

	TRY(session_begin(&session, instance, SESSION_AMEND, &diag->inner));
	terms = session_terms(&session);
	if (!terms.trial_end_ns)
		return diag_fail(
			&diag->inner, -ENOENT,
			"no policy of instance '%s' waits to be confirmed" HELP
			"'xdpcls status' shows what is in force; if the time ran out, load the rules again",
			session.name);
	terms.trial_end_ns = 0;
	status = undo_write(&session, &terms, &session.running->effects, &diag->inner) ?:
			 session_set_terms(&session, terms, &diag->inner);
	session_tidy(&session);
	if (!status)
		specialise_saved(&session);
	return status;
}

/* Keeping a policy that is on trial, and going back to the one before. */
#include "loader/exposure.h"
#include "loader/specialise.h"

static int go_back(struct change *change, struct diag *diag)
{
	struct session *session = &change->session;
	const struct terms terms = session_terms(session);

	if (!session_can_go_back(session))
		return diag_fail(diag, -ENOENT,
				 "instance '%s' has no earlier policy to go back to" HELP
				 "a rollback undoes one load, once; load the rules that you want",
				 session->name);
	if (terms.trial_end_ns)
		return session_revert(session, diag);
	change->check = CHECK_NEVER;
	TRY(change_prepare_saved(change, terms.previous, diag));
	change->header->terms = (struct terms){ .policy = terms.previous,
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
	status = session_set_terms(&session, terms, &diag->inner);
	session_tidy(&session);
	if (!status)
		specialise_saved(&session);
	return status;
}

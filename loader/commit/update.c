/* Puts an updated policy in force, whole or as a patch. */
#include <time.h>

#include "loader/commit/specialise.h"
#include "loader/instance/undo.h"

/* Monitoring and a trial go on as they were. */
static void terms_amend(struct root *header, enum update_kind kind)
{
	struct terms *terms = &header->terms;

	if (!terms->trial_end_ns && kind == UPDATE_BY_HAND) {
		terms->previous = terms->policy;
		terms->previous_monitors = terms->monitors;
	}
	terms->policy = header->generation;
}

static int amend_whole(struct change *change, struct diag *diag)
{
	struct session *session = &change->session;

	TRY(change_make_header(change, diag));
	terms_amend(change->header, change->kind);
	TRY(counter_moves_find(&change->moves, session, change->image, diag));
	TRY(change_assign_slots(change, change->image, &change->slots, diag));
	TRY(saved_write(session, change->header->terms.policy, change->image, &change->slots,
			time(NULL), diag));
	return change_commit(change, diag);
}

/* The running header again, bound to the interfaces as they are now and with no patch. */
static int header_renew(struct change *change, struct diag *diag)
{
	const struct session *session = &change->session;
	struct root *header = change->header = malloc(sizeof(*header));

	if (!header)
		return diag_no_memory(diag);
	*header = *session->running;
	header->terms = session_terms(session);
	header->generation = session_next_id(session);
	header->patch_slot = header->patch_side_maps = 0;
	memset(header->iif_overflow, 0, sizeof(header->iif_overflow));
	return binding_make(header, change->image, session, &change->targets, CHECK_NEVER, diag);
}

static int amend_by_patch(struct change *change, const struct journal *journal, struct diag *diag)
{
	struct session *session = &change->session;
	const int status = patch_make(&change->patch, journal, change->image);

	TRY(status == -ENOMEM ? diag_no_memory(diag) : status);
	TRY(header_renew(change, diag));
	terms_amend(change->header, change->kind);
	TRY(counter_moves_find_pending(&change->moves, session, journal, diag));
	if (change->patch.image.bytes)
		TRY(change_assign_slots(change, &change->patch.image, &change->patch_slots, diag));
	TRY(change_stage_patch(change, diag));
	TRY(saved_write_patched(session, change->header->terms.policy, journal, &change->moves,
				&change->patch_slots, time(NULL), diag));
	TRY(undo_write(session, &change->header->terms, &change->header->effects, diag));
	return session_reissue(session, &change->header, change->patch_fd, diag);
}

static int amend_stores(struct change *change, struct diag *diag)
{
	TRY(change_prepare_saved(change, change->session.running->terms.policy, diag));
	return change_commit(change, diag);
}

int session_amend(struct session *session, const struct amendment *amendment, struct diag *diag)
{
	CLEANUP(change_free)
	struct change change = { .session = *session,
				 .image = amendment->image,
				 .kind = amendment->kind,
				 NO_DESCRIPTORS };
	int status;

	if (amendment->refills) {
		change.carry.refills = *amendment->refills;
		*amendment->refills = (struct refills){ 0 };
	}
	if (amendment->journal)
		status = amend_by_patch(&change, amendment->journal, diag);
	else
		status =
			amendment->image ? amend_whole(&change, diag) : amend_stores(&change, diag);
	session_tidy(&change.session);
	if (!status && change.kind != UPDATE_OF_STANDBY)
		specialise(&change);
	*session = change.session;
	change.session = (struct session){ 0 };
	return status;
}

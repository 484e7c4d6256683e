#include "loader/commit/commit.h"

#include "loader/instance/undo.h"

void change_free(struct change *change)
{
	cleanup_close(&change->root_fd);
	free(change->header);
	slots_free(&change->slots);
	cleanup_close(&change->patch_fd);
	patch_free(&change->patch);
	slots_free(&change->patch_slots);
	counter_moves_free(&change->moves);
	saved_close(&change->saved);
	carry_free(&change->carry);
	targets_free(&change->targets);
	session_end(&change->session);
}

int change_make_header(struct change *change, struct diag *diag)
{
	const struct session *session = &change->session;

	change->header = root_new(change->image, session_next_id(session),
				  side_slot_unused(session->running, session->standby));
	if (!change->header)
		return diag_no_memory(diag);
	session_sign(session, change->header);
	change->header->terms = session_terms(session);
	TRY(targets_fit(&change->targets, session, change->image, diag));
	return binding_make(change->header, change->image, session, &change->targets, change->check,
			    diag);
}

static int slots_append(const struct session *session, uint64_t policy, struct slots *all,
			struct diag *diag)
{
	int64_t loaded_at;

	return policy ? saved_slots_read(session, policy, all, &loaded_at, diag) : 0;
}

int change_assign_slots(const struct change *change, const struct image *image, struct slots *slots,
			struct diag *diag)
{
	const struct session *session = &change->session;
	const uint64_t running = session_terms(session).policy;
	const uint64_t previous = change->header->terms.previous;
	AUTO_BANKS struct banks banks = { 0 };
	AUTO_SLOTS struct slots taken = { 0 };
	uint32_t first_free = 0;
	int status;

	TRY(banks_open(&banks, &session->maps, session, diag));
	status = previous == running ? 0 : slots_append(session, previous, &taken, diag);
	/* Nothing counts into those slots now, and nobody could read them later. */
	TRY(status == -ENODATA ? 0 : status);
	status = slots_append(session, running, &taken, diag);
	if (status == -ENODATA) {
		diag_warn(
			diag, NULL,
			"the state in %s was lost, so the rules' counters start again, and any additions to sets that are not live are gone",
			session->state_directory.text);
		/* Any slot of the present banks may still be counting. */
		first_free = banks.count * COUNTERS_PER_BANK;
	} else {
		TRY(status);
	}
	counter_moves_apply(&change->moves, &taken);
	return slots_assign(slots, image, &taken, first_free, &banks, diag);
}

/* Makes the saved policy's patch again, and divides its slots between that and its base. */
static int patch_prepare_saved(struct change *change, struct banks *banks, struct diag *diag)
{
	const int status = patch_make(&change->patch, &change->saved.journal, change->image);

	if (status == -EAGAIN)
		return diag_system(
			diag, -EPROTO,
			"another version of xdpcls saved this policy's latest changes" HELP
			"load the rules again");
	if (status)
		return diag_no_memory(diag);
	if (!change->patch.image.bytes)
		return 0;
	return slots_assign(&change->patch_slots, &change->patch.image, &change->slots, 0, banks,
			    diag);
}

int change_prepare_saved(struct change *change, uint64_t policy, struct diag *diag)
{
	TRY(saved_open(&change->saved, &change->session, policy, diag));
	TRY(saved_verify(&change->saved, &change->session, policy, diag));
	return change_prepare_opened(change, policy, diag);
}

int change_prepare_opened(struct change *change, uint64_t policy, struct diag *diag)
{
	AUTO_BANKS struct banks banks = { 0 };
	int64_t loaded_at;
	int status;

	TRY(saved_slots_read(&change->session, policy, &change->slots, &loaded_at, diag));
	TRY(banks_open(&banks, &change->session.maps, &change->session, diag));
	TRY(slots_provide(&change->slots, &banks, diag));
	status = saved_slots_shelve(&change->session, policy, false);
	if (status)
		return system_fail(diag, status, "rename a file in %s",
				   change->session.state_directory.text);
	change->image = &change->saved.base->inner;
	if (change->saved.is_patched)
		TRY(patch_prepare_saved(change, &banks, diag));
	return change_make_header(change, diag);
}

int change_stage_patch(struct change *change, struct diag *diag)
{
	memcpy(change->header->erasures, change->patch.erasures, sizeof(change->patch.erasures));
	if (!change->patch.image.bytes)
		return 0;
	change->patch_fd = patch_root_build(&change->session, &change->patch, &change->patch_slots,
					    &change->targets, change->check, change->header, diag);
	return MIN(change->patch_fd, 0);
}

static int generation_stage(struct change *change, struct diag *diag)
{
	const struct session *session = &change->session;
	struct stores stores = session_stores(session);
	struct root *header = change->header;

	stores.refills = &change->carry.refills;
	TRY(stores_install(&stores, change->image,
			   session->running ? &session->running->effects : NULL, &header->effects,
			   diag));
	if (change->opts.confirm_within)
		header->terms.trial_end_ns =
			monotonic_coarse_ns() + change->opts.confirm_within * NS_PER_SECOND;
	TRY(undo_write(session, &header->terms, &header->effects, diag));
	TRY(change_stage_patch(change, diag));
	TRY(session_mark(session, header, NULL, diag));
	change->root_fd =
		generation_build(&session->maps, change->image, header, &change->slots, diag);
	TRY(change->root_fd);
	return session_pin(session, header, change->root_fd, diag);
}

int change_join_targets(struct change *change, struct diag *diag)
{
	for (; change->n_joined < change->targets.all.count; change->n_joined++) {
		const struct target *target = &change->targets.all.at[change->n_joined];

		if (!target->was_attached)
			TRY(attachment_add(&change->session, &change->targets.links, target, diag));
	}
	return 0;
}

/* The session has its two generations the other way round: see draft_turn(). */
static int standby_commit(struct change *change, struct diag *diag)
{
	struct session *session = &change->session;
	int status = 0;

	change->header->terms.previous = session->running->terms.previous;
	TRY(generation_stage(change, diag));
	if (change->patch_fd >= 0)
		status = generation_place(&session->maps, change->header->patch_slot,
					  change->patch_fd);
	status = status ?: generation_place(&session->maps, ROOT_STANDBY, change->root_fd);
	if (status)
		return system_fail(diag, status, "swap the policy on standby");
	free(session->running);
	session->running = TAKE_PTR(change->header);
	return 0;
}

int change_commit(struct change *change, struct diag *diag)
{
	if (change->kind == UPDATE_OF_STANDBY)
		return standby_commit(change, diag);
	/* The verifier's time must not come out of the time to confirm. */
	if (change->opts.confirm_within) {
		TRY(change_join_targets(change, diag));
		TRY(generation_stage(change, diag));
	} else {
		TRY(generation_stage(change, diag));
		TRY(change_join_targets(change, diag));
	}
	return session_publish(&change->session, &change->header, change->root_fd, change->patch_fd,
			       diag);
}

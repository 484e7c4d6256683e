/* Maps rule ids to rules. The id in xdpcls.bpf.h is the slot of the rule's counter, which is all
 * that the data path knows of a rule. */
#include "loader/stats/rule_ids.h"

#include "loader/commit/begin.h"
#include "loader/instance/saved.h"

struct xdpcls_rule_ids {
	uint64_t policy;
	struct xdpcls_image *image;
	uint32_t end;
	uint32_t *numbers; /* by id */
};

static int rule_ids_read(struct xdpcls_rule_ids *ids, const struct session *session,
			 struct diag *diag)
{
	AUTO_SLOTS struct slots slots = { 0 };
	int64_t loaded_at;

	ids->policy = session->running->gen_meta.policy;
	TRY(saved_slots_read(session, ids->policy, &slots, &loaded_at, diag));
	TRY(saved_description_read(session, ids->policy, &ids->image, diag));
	ids->end = COUNTER_NOBODY + 1;
	for (size_t i = 0; i < slots.count; i++)
		ids->end = MAX(ids->end, slots.at[i].number + 1);
	if (ids->image->inner.summary->flags & IMAGE_DESCRIBES)
		TRY(slots_match(&slots, &ids->image->inner, diag));
	ids->numbers = calloc(ids->end, sizeof(*ids->numbers));
	if (!ids->numbers)
		return diag_no_memory(diag);
	for (size_t i = 0; i < MIN(slots.count, ids->image->inner.counters.count); i++)
		if (slots.at[i].number < ids->end)
			ids->numbers[slots.at[i].number] =
				image_rule_of_counter(&ids->image->inner, i);
	return 0;
}

int rule_ids_new(struct xdpcls_rule_ids **ids, const struct session *session, struct diag *diag)
{
	int status;

	*ids = calloc(1, sizeof(**ids));
	if (!*ids)
		return diag_no_memory(diag);
	status = rule_ids_read(*ids, session, diag);
	if (status)
		xdpcls_rule_ids_free(TAKE_PTR(*ids));
	return status;
}

int xdpcls_running_rule_ids(struct xdpcls_instance *instance, struct xdpcls_rule_ids **ids,
			    struct xdpcls_diag *diag)
{
	AUTO_SESSION struct session session = { 0 };

	TRY(session_begin(&session, instance, SESSION_INSPECT, &diag->inner));
	if (!session.running)
		return session_refuse_unloaded(&session, &diag->inner);
	return rule_ids_new(ids, &session, &diag->inner);
}

void xdpcls_rule_ids_free(struct xdpcls_rule_ids *ids)
{
	if (!ids)
		return;
	xdpcls_image_free(ids->image);
	free(ids->numbers);
	free(ids);
}

uint64_t xdpcls_rule_ids_policy(const struct xdpcls_rule_ids *ids)
{
	return ids->policy;
}

const struct xdpcls_image *xdpcls_rule_ids_image(const struct xdpcls_rule_ids *ids)
{
	return ids->image;
}

uint32_t xdpcls_rule_ids_end(const struct xdpcls_rule_ids *ids)
{
	return ids->end;
}

uint32_t xdpcls_rule_ids_number(const struct xdpcls_rule_ids *ids, uint32_t id)
{
	return id < ids->end ? ids->numbers[id] : 0;
}

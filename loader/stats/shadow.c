#include "loader/stats/shadow.h"

#include <xxhash.h>

#include "compiler/base/vec.h"

struct reading {
	struct shadow_report *report;
	uint64_t policy;
	const struct image *in_force;
	uint32_t *counters; /* of .in_force, by slot */
	uint32_t n_slots;
	VEC(struct xdpcls_shadow_difference) differences;
};

static int counters_index(struct reading *reading, const struct slots *slots)
{
	const size_t count =
		reading->in_force ? MIN(slots->count, reading->in_force->counters.count) : 0;

	for (size_t i = 0; i < count; i++)
		if (slots->at[i].number < SLOTS_MAX)
			reading->n_slots = MAX(reading->n_slots, slots->at[i].number + 1);
	reading->counters = arena_new(&reading->report->arena, uint32_t, reading->n_slots + 1);
	if (!reading->counters)
		return -ENOMEM;
	for (size_t i = 0; i < count; i++)
		if (slots->at[i].number < SLOTS_MAX)
			reading->counters[slots->at[i].number] = i;
	return 0;
}

/* @image is NULL if it is not known what gave the verdict. */
static struct xdpcls_shadow_side decision_of(action_word action, const struct image *image,
					     uint32_t counter)
{
	struct xdpcls_shadow_side decision = { .verdict = action & ACTION_VERDICT_MASK };

	if (!image || counter >= image->counters.count)
		return decision;
	decision.rule = image_rule_of_counter(image, counter);
	if (counter == COUNTER_NOBODY)
		decision.chain = "";
	else if (image->counters.at[counter].owner == OWNER_POLICY)
		decision.chain = image->strings.at + image->counters.at[counter].subject;
	return decision;
}

static int difference_add(void *context, const struct element_key *element_key,
			  const struct element *element)
{
	const union difference_key key = { *element_key };
	const uint32_t slot = action_counter(key.in_force);
	struct reading *reading = context;
	struct xdpcls_shadow *shown = &reading->report->shown;
	const bool is_current = key.policy == reading->policy && slot < reading->n_slots;
	const uint64_t identity[] = { reading->report->id, key.shadow, is_current ? key.policy : 0,
				      key.in_force & (is_current ? ~0u : ACTION_VERDICT_MASK) };
	const struct xdpcls_shadow_difference difference = {
		XXH3_64bits(identity, sizeof(identity)),
		decision_of(key.in_force, is_current ? reading->in_force : NULL,
			    is_current ? reading->counters[slot] : 0),
		decision_of(key.shadow, &shown->image->inner, action_counter(key.shadow)),
		{ element->packets, element->bytes },
	};

	shown->differing.packets += element->packets;
	shown->differing.bytes += element->bytes;
	return key.shadow ? vec_push(&reading->report->arena, &reading->differences, difference) :
			    0;
}

#define ORDER(left, right) (((left) > (right)) - ((left) < (right)))

static int by_id(const void *a, const void *b)
{
	const struct xdpcls_shadow_difference *left = a, *right = b;

	return ORDER(left->id, right->id);
}

static int by_packets(const void *a, const void *b)
{
	const struct xdpcls_shadow_difference *left = a, *right = b;

	return ORDER(right->count.packets, left->count.packets)	    ?:
		       ORDER(left->shadow.rule, right->shadow.rule) ?:
		       ORDER(left->in_force.rule, right->in_force.rule);
}

/* Adds up the counts of all CPUs, and those of all earlier policies. */
static void differences_merge(struct reading *reading)
{
	struct xdpcls_shadow *shown = &reading->report->shown;
	struct xdpcls_shadow_difference *all = reading->differences.at;
	size_t kept = 0;

	if (!all)
		return;
	qsort(all, reading->differences.count, sizeof(*all), by_id);
	vec_for_each(each, &reading->differences) {
		if (!kept || by_id(&all[kept - 1], each)) {
			all[kept++] = *each;
			continue;
		}
		all[kept - 1].count.packets += each->count.packets;
		all[kept - 1].count.bytes += each->count.bytes;
	}
	qsort(all, kept, sizeof(*all), by_packets);
	shown->differences = all;
	shown->n_differences = kept;
}

static int image_find(struct shadow_report *report, const struct session *session,
		      struct shadow_report *before, struct diag *diag)
{
	AUTO_SLOTS struct slots unused = { 0 };

	report->id = session->shadow->gen_meta.policy;
	TRY(saved_slots_read(session, report->id, &unused, &report->shown.loaded_at, diag));
	if (before && before->id == report->id)
		report->image = TAKE_PTR(before->image);
	return report->image ? 0 :
			       saved_description_read(session, report->id, &report->image, diag);
}

int shadow_report_read(struct shadow_report *report, const struct session *session,
		       const struct image *in_force, const struct slots *slots,
		       struct shadow_report *before, struct diag *diag)
{
	struct reading reading = { report, session_gen_meta(session).policy, in_force };
	const struct dynsets dynsets = session_dynsets(session);
	const struct statement_places *places;
	struct counter compared = { 0 };
	int status;

	if (!session->shadow)
		return 0;
	TRY(image_find(report, session, before, diag));
	report->shown.image = report->image;
	places = &session->shadow->statements;
	status = counters_index(&reading, slots) ?:
			 dynset_visit(&dynsets, place_at(places, places->n_dynsets - 1)->slot,
				      difference_add, &reading);
	if (status)
		return system_fail(diag, status, "read the shadow's differences");
	differences_merge(&reading);
	TRY(reason_read(&session->maps, REASON_SHADOWED, &compared, diag));
	counter_subtract(&compared, session->shadow->shadow.compared_before);
	report->shown.compared = (struct xdpcls_count){ compared.packets, compared.bytes };
	return 0;
}

void shadow_report_free(struct shadow_report *report)
{
	xdpcls_image_free(report->image);
	arena_free(&report->arena);
}

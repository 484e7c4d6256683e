/* A filter with a lease is made again whenever a program changes a set. So unless packets change it
 * too, a dynamic set or one with timeouts is a constant one, apart from the elements that may
 * expire within the lease. */
#include "compiler/prefilter/pass.h"

#define NEVER UINT64_MAX

/* An element with a timeout and no known expiry may be gone already. */
static uint64_t time_left_ms(const struct set *set, size_t index)
{
	const struct element_data data =
		set->data.count ? set->data.at[index] : (struct element_data){ 0 };

	if (data.expires_ms)
		return data.expires_ms;
	return data.timeout_ms || set->timeout_ms ? 0 : NEVER;
}

static void freeze(struct set *set, struct set_survey *survey, uint64_t lease_ms)
{
	const size_t count = set_count(set), size = set->n_keys * sizeof(struct range);
	uint64_t first_expiry_ms = NEVER;
	size_t n_kept = 0;

	for (size_t i = 0; i < count; i++) {
		const uint64_t left_ms = time_left_ms(set, i);

		if (left_ms <= lease_ms)
			continue;
		first_expiry_ms = MIN(first_expiry_ms, left_ms);
		memmove(&set->elements.at[n_kept++ * set->n_keys],
			&set->elements.at[i * set->n_keys], size);
	}
	survey->is_partial = n_kept < count;
	survey->first_expiry_ms = first_expiry_ms == NEVER ? 0 : first_expiry_ms;
	set->elements.count = n_kept * set->n_keys;
	set->data.count = 0;
	set->dynamic = set->has_timeouts = set->kept_live = false;
	set->timeout_ms = 0;
}

void sets_freeze(struct pass *pass)
{
	for (size_t i = 0; i < pass->policy->sets.count; i++) {
		struct set *set = &pass->policy->sets.at[i];

		if ((set->dynamic || set->has_timeouts) && !set->is_map && !set->is_meter &&
		    !pass->survey.sets[i].is_written)
			freeze(set, &pass->survey.sets[i], pass->options->lease_ms);
	}
}

/* Reads an instance's counters repeatedly, reusing the image while the policy is unchanged. */

#include "loader/commit/begin.h"
#include "loader/instance/saved.h"
#include "loader/kernel/lease.h"
#include "loader/stats/interfaces.h"

static int image_find(const struct session *session, const struct stats_source *source,
		      struct xdpcls_stats *before, struct xdpcls_image **image, struct diag *diag)
{
	if (!before || !before->owned_image ||
	    memcmp(&before->source, source, sizeof(*source)) != 0)
		return saved_description_read(session, source->policy, image, diag);
	*image = TAKE_PTR(before->owned_image);
	return 0;
}

static int figures_read(const struct session *session, struct xdpcls_stats *before, bool with_sets,
			struct xdpcls_stats **stats, struct diag *diag)
{
	const struct dynsets dynsets = session_dynsets(session);
	struct stats_source source = { .instance = session->identity };
	AUTO_SLOTS struct slots slots = { 0 };
	AUTO_BANKS struct banks banks = { 0 };
	struct xdpcls_image *image = NULL;
	int status;

	if (session->running) {
		source.policy = session->running->gen_meta.policy;
		TRY(banks_open(&banks, &session->maps, session, diag));
		TRY(saved_slots_read(session, source.policy, &slots, &source.loaded_at, diag));
		TRY(slots_provide(&slots, &banks, diag));
		TRY(image_find(session, &source, before, &image, diag));
	}
	status = stats_new(stats, image, diag);
	if (status) {
		xdpcls_image_free(image);
		return status;
	}
	(*stats)->owned_image = image;
	(*stats)->source = source;
	if (image && image->inner.summary->flags & IMAGE_DESCRIBES)
		TRY(slots_match(&slots, &image->inner, diag));
	TRY(shadow_report_read(&(*stats)->shadow, session, image ? &image->inner : NULL, &slots,
			       before ? &before->shadow : NULL, diag));
	if (session->running && with_sets)
		TRY(stats_read_dynsets(*stats, &dynsets, &session->running->statements, diag));
	return stats_read_kernel(*stats, &session->maps, &banks, &slots, diag);
}

static void state_read(struct xdpcls_stats *stats, const struct session *session)
{
	const struct image_note *copy = stats->image ? image_offloaded(&stats->image->inner) : NULL;
	struct xdpcls_running_state *state = &stats->state;

	state->monitors = session_gen_meta(session).monitors;
	state->has_shadow = session->shadow != NULL;
	state->confirm_within_ns = session->trial_left_ns;
	state->leased = copy && !copy->index;
	if (state->leased)
		state->lease_ns = lease_left_ns(session->maps.fd[MAP_LEASE], copy->value);
}

int xdpcls_stats_refresh(struct xdpcls_instance *instance, struct xdpcls_stats **stats,
			 const struct xdpcls_watch_opts *opts, struct xdpcls_diag *diag)
{
	AUTO_STATS struct xdpcls_stats *before = TAKE_PTR(*stats);
	AUTO_STATS struct xdpcls_stats *made = NULL;
	AUTO_SESSION struct session session = { 0 };
	struct xdpcls_watch_opts own = { 0 };

	TRY(sized_read(&own, offsetof(struct xdpcls_watch_opts, reserved), opts, &diag->inner));
	TRY(session_begin(&session, instance, SESSION_INSPECT, &diag->inner));
	if (!session.maps.open)
		return session_refuse_unloaded(&session, &diag->inner);
	TRY(figures_read(&session, before, !own.without_sets, &made, &diag->inner));
	state_read(made, &session);
	TRY(stats_read_interfaces(made, &session.maps, &diag->inner));
	if (own.with_interfaces)
		TRY(stats_name_interfaces(made, &session, &diag->inner));
	*stats = TAKE_PTR(made);
	return 0;
}

int xdpcls_running_stats(struct xdpcls_instance *instance, struct xdpcls_stats **stats,
			 struct xdpcls_diag *diag)
{
	*stats = NULL;
	return xdpcls_stats_refresh(instance, stats, NULL, diag);
}

int64_t xdpcls_stats_loaded_at(const struct xdpcls_stats *stats)
{
	return stats->source.loaded_at;
}

const struct xdpcls_shadow *xdpcls_stats_shadow(const struct xdpcls_stats *stats)
{
	return stats->shadow.image ? &stats->shadow.shown : NULL;
}

void xdpcls_stats_state(const struct xdpcls_stats *stats, struct xdpcls_running_state *state)
{
	sized_write(state, &stats->state, sizeof(stats->state));
}

static uint64_t counter_id(const struct xdpcls_stats *stats, uint32_t counter)
{
	return stats->image->inner.counters.at[counter].identity[0];
}

static const char *counter_verdict(const struct image *image, uint32_t counter)
{
	static const char *const names[] = {
		[RULE_END_CONTINUE] = "continue", [RULE_END_DROP] = "drop",
		[RULE_END_ACCEPT] = "accept",	  [RULE_END_REDIRECT] = "redirect",
		[RULE_END_SYNPROXY] = "synproxy", [RULE_END_JUMP] = "jump",
		[RULE_END_GOTO] = "goto",	  [RULE_END_RETURN] = "return",
		[RULE_END_VMAP] = "vmap",
	};

	if (counter >= image->rule_ends.count || image->rule_ends.at[counter] >= ARRAY_SIZE(names))
		return NULL;
	return names[image->rule_ends.at[counter]];
}

static bool tally_find(const struct xdpcls_stats *stats, size_t index, struct xdpcls_tally *tally)
{
	const struct image *image = stats->image ? &stats->image->inner : NULL;

	if (image && index < image->rules.count) {
		tally->kind = XDPCLS_TALLY_RULE;
		tally->rule = index + 1;
		tally->id = counter_id(stats, image->rules.at[index].counter);
		tally->verdict = counter_verdict(image, image->rules.at[index].counter);
		tally->name = image->strings.at + image->rules.at[index].chain;
		tally->count = xdpcls_stats_rule(stats, tally->rule);
		return true;
	}
	index -= image ? image->rules.count : 0;
	if (image && index < stats->policies.count) {
		tally->kind = XDPCLS_TALLY_POLICY;
		tally->id = counter_id(stats, stats->policies.at[index]);
		tally->verdict = counter_verdict(image, stats->policies.at[index]);
		return (tally->name = xdpcls_stats_policy(stats, index, &tally->count));
	}
	index -= stats->policies.count;
	if (image && index < stats->named.count) {
		tally->kind = XDPCLS_TALLY_COUNTER;
		tally->id = counter_id(stats, stats->named.at[index]);
		return (tally->name = xdpcls_stats_counter(stats, index, &tally->count));
	}
	index -= stats->named.count;
	tally->kind = XDPCLS_TALLY_REASON;
	tally->id = index + 1;
	return (tally->name = xdpcls_stats_reason(stats, index, &tally->count));
}

bool xdpcls_stats_tally(const struct xdpcls_stats *stats, size_t index, struct xdpcls_tally *tally)
{
	struct xdpcls_tally found = { .size = sizeof(found) };

	if (!tally_find(stats, index, &found))
		return false;
	sized_write(tally, &found, sizeof(found));
	return true;
}

uint64_t xdpcls_stats_set_id(const struct xdpcls_stats *stats, size_t index)
{
	if (stats->image)
		vec_for_each(dynset, &stats->image->inner.dynsets)
			if (dynset->name && !index--)
				return dynset->identity;
	return 0;
}

bool xdpcls_stats_static_set(const struct xdpcls_stats *stats, size_t index,
			     struct xdpcls_static_set *set)
{
	const struct image *image = stats->image ? &stats->image->inner : NULL;
	const struct image_static_set *found;

	if (!image || index >= image->static_sets.count)
		return false;
	found = &image->static_sets.at[index];
	sized_write(set,
		    &(struct xdpcls_static_set){ .name = image->strings.at + found->name,
						 .id = found->identity,
						 .elements = found->n_elements,
						 .most_elements = found->size },
		    sizeof(*set));
	return true;
}

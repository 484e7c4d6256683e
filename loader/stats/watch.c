/* Reads an instance's counters repeatedly, reusing the image while the policy is unchanged. */

#include "loader/commit/begin.h"
#include "loader/instance/saved.h"
#include "loader/stats/stats.h"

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

static uint64_t counter_id(const struct xdpcls_stats *stats, uint32_t counter)
{
	return stats->image->inner.counters.at[counter].identity[0];
}

static bool tally_find(const struct xdpcls_stats *stats, size_t index, struct xdpcls_tally *tally)
{
	const struct image *image = stats->image ? &stats->image->inner : NULL;

	if (image && index < image->rules.count) {
		tally->kind = XDPCLS_TALLY_RULE;
		tally->rule = index + 1;
		tally->id = counter_id(stats, image->rules.at[index].counter);
		tally->name = image->strings.at + image->rules.at[index].chain;
		tally->count = xdpcls_stats_rule(stats, tally->rule);
		return true;
	}
	index -= image ? image->rules.count : 0;
	if (image && index < stats->policies.count) {
		tally->kind = XDPCLS_TALLY_POLICY;
		tally->id = counter_id(stats, stats->policies.at[index]);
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

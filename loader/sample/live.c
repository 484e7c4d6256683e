/* Takes samples from the data path, and steers how many it draws.
 *
 * Each sample carries the N that it was drawn with, so N may change at any time and sums of weights
 * stay unbiased. The data path doubles N within a burst, before the ring can fill. This side sets
 * it ten times a second, from the rate that the weights add up to. */
#include <net/if.h>
#include <sys/random.h>

#include "loader/instance/saved.h"
#include "loader/sample/reader.h"
#include "loader/sample/source.h"
#include "loader/stats/rule_ids.h"
#include "loader/sys/links.h"

#define DEFAULT_RATE 10000
/* The most samples a second, also when an expression discards nearly all. */
#define RATE_MAX 50000
/* A sample costs about as much as ten frames do. So of any traffic that is busy enough to give this
 * many samples a second, at most one frame in EVERY_WHEN_BUSY is taken. */
#define QUIET_RATE 4000
#define EVERY_WHEN_BUSY 32
#define STEERS_PER_SECOND 10
#define BURST_MIN 256

struct live_source {
	struct subscription subscription;
	struct xdpcls_sampler_opts opts;
	uint32_t ifindex;
	struct xdpcls_rule_ids *ids;
	struct xdpcls_image *shadow; /* its rules, or NULL */
	uint64_t shadow_policy;
	uint64_t generation;   /* the latest that .ids and .shadow were checked for */
	uint64_t earlier_lost; /* in the slots that it held before */

	uint64_t steered_ns;
	uint64_t weights, taken, discarded; /* since then */

	uint32_t named_ifindex;
	char interface[IF_NAMESIZE];
};

/* A rule can have several counters. Those of other rules between them are filtered out later. */
static void rule_filter_set(const struct live_source *live, struct reader *reader)
{
	uint32_t first = live->opts.rule ? UINT32_MAX : 0, last = ~first;

	for (uint32_t id = 0; live->opts.rule && id < xdpcls_rule_ids_end(live->ids); id++) {
		if (xdpcls_rule_ids_number(live->ids, id) == live->opts.rule) {
			first = MIN(first, id);
			last = id;
		}
	}
	reader->first_slot = first;
	reader->last_slot = last;
}

static void reader_set_up(struct live_source *live, struct reader *reader)
{
	__u64 *seed = &live->subscription.readers->seed;

	if (getrandom(seed, sizeof(*seed), GRND_NONBLOCK) < 0)
		*seed = monotonic_ns();
	reader->every = live->opts.every ?: 1;
	reader->burst = live->opts.every ? 0 : BURST_MIN;
	reader->ifindex = live->ifindex;
	reader->verdicts = live->opts.verdict ? 1u << live->opts.verdict : ~0u;
	reader->differing = live->opts.differing;
}

static int shadow_follow(struct live_source *live, const struct session *session, struct diag *diag)
{
	const uint64_t policy = session->shadow ? session->shadow->gen_meta.policy : 0;

	if (policy == live->shadow_policy)
		return 0;
	xdpcls_image_free(TAKE_PTR(live->shadow));
	live->shadow_policy = policy;
	return policy ? saved_description_read(session, policy, &live->shadow, diag) : 0;
}

/* Follows a reload, and an instance that was unloaded and made again. */
static int live_check(struct live_source *live, struct diag *diag)
{
	AUTO_SESSION struct session session = { 0 };
	const uint64_t lost = live_source_lost(live);
	const int is_new = subscription_check(&live->subscription, &session, diag);
	struct xdpcls_rule_ids *ids;

	TRY(is_new);
	live->named_ifindex = 0;
	live->generation = live->generation ?: session.running->generation;
	if (is_new) {
		live->earlier_lost = lost;
		reader_set_up(live, live->subscription.reader);
	}
	TRY(shadow_follow(live, &session, diag));
	if (!is_new && live->ids &&
	    xdpcls_rule_ids_policy(live->ids) == session.running->gen_meta.policy)
		return 0;
	TRY(rule_ids_new(&ids, &session, diag));
	xdpcls_rule_ids_free(live->ids);
	live->ids = ids;
	rule_filter_set(live, live->subscription.reader);
	return 0;
}

static int interface_find(struct live_source *live, const char *name, struct diag *diag)
{
	AUTO_LINKS struct links links = { 0 };
	const struct link *link;

	TRY(links_read(&links, diag));
	TRY(links_find(&links, name, &link, diag));
	live->ifindex = link->ifindex;
	return 0;
}

int live_source_open(struct live_source **source, const struct xdpcls_instance *instance,
		     const struct xdpcls_sampler_opts *opts, struct diag *diag)
{
	struct live_source *live = *source = malloc(sizeof(*live));
	const struct reader *reader;

	if (!live)
		return diag_no_memory(diag);
	*live = (struct live_source){ { *instance, READS_SAMPLES }, *opts };
	if (opts->interface)
		TRY(interface_find(live, opts->interface, diag));
	TRY(live_check(live, diag));
	reader = live->subscription.reader;
	if (reader->first_slot > reader->last_slot)
		return diag_fail(diag, -EINVAL,
				 "the policy in force has no rule %u" HELP
				 "'xdpcls stats' numbers its rules",
				 opts->rule);
	live->steered_ns = monotonic_ns();
	subscription_renew(&live->subscription, live->steered_ns);
	return 0;
}

void live_source_close(struct live_source *live)
{
	if (!live)
		return;
	subscription_end(&live->subscription);
	xdpcls_rule_ids_free(live->ids);
	xdpcls_image_free(live->shadow);
	free(live);
}

uint64_t live_source_lost(const struct live_source *live)
{
	const struct reader *reader = live->subscription.reader;

	return live->earlier_lost + (reader ? reader->lost : 0);
}

void live_source_discard(struct live_source *live)
{
	live->discarded++;
}

/* Call it when the ring is empty, so that the weights are those of the whole period. */
static void steer(struct live_source *live, uint64_t now_ns)
{
	const double seconds = (double)(now_ns - live->steered_ns) / NS_PER_SECOND;
	struct reader *reader = live->subscription.reader;
	double frames, wanted, every;

	if (live->opts.every || seconds < 1.0 / STEERS_PER_SECOND)
		return;
	frames = (double)live->weights / seconds;
	wanted = MIN((double)(live->opts.rate ?: DEFAULT_RATE) * (double)(live->taken + 1) /
			     (double)(live->taken - live->discarded + 1),
		     RATE_MAX);
	every = MAX(frames / wanted, MIN(frames / QUIET_RATE, EVERY_WHEN_BUSY));
	reader->taken = 0;
	reader->every = (uint32_t)MIN(every + 1, SAMPLE_EVERY_MAX);
	/* Twice a period's share. */
	reader->burst = (uint32_t)MAX(2 * frames / (every + 1) / STEERS_PER_SECOND, BURST_MIN);
	live->steered_ns = now_ns;
	live->weights = live->taken = live->discarded = 0;
}

/* Gives the index if this namespace has no such interface. */
static const char *interface_name(struct live_source *live, uint32_t ifindex)
{
	if (ifindex != live->named_ifindex && !if_indextoname(ifindex, live->interface))
		snprintf(live->interface, sizeof(live->interface), "%u", ifindex);
	live->named_ifindex = ifindex;
	return live->interface;
}

static int sample_fill(struct live_source *live, struct xdpcls_sample *sample, struct diag *diag)
{
	const struct sample *record = &live->subscription.latest.sample;
	const uint32_t shadow_counter = action_counter(record->shadow_action);

	if (record->generation != live->generation) {
		const struct sample kept = *record;

		live->generation = kept.generation;
		TRY(live_check(live, diag));
		live->subscription.latest.sample = kept;
	}
	live->weights += record->weight;
	live->taken++;
	sample->time_ns = wall_time_ns(record->time_ns);
	sample->ifindex = record->ifindex;
	sample->interface = interface_name(live, record->ifindex);
	sample->frame = record->frame;
	sample->length = record->length;
	sample->captured = MIN(record->captured, SAMPLE_FRAME_BYTES);
	sample->weight = record->weight;
	sample->verdict = record->action & ACTION_VERDICT_MASK;
	sample->rule = xdpcls_rule_ids_number(live->ids, action_counter(record->action));
	sample->shadow_verdict = record->shadow_action & ACTION_VERDICT_MASK;
	if (live->shadow && shadow_counter < live->shadow->inner.counters.count)
		sample->shadow_rule = image_rule_of_counter(&live->shadow->inner, shadow_counter);
	return 1;
}

int live_source_next(struct live_source *live, struct xdpcls_sample *sample, uint64_t deadline_ns,
		     struct diag *diag)
{
	do {
		const uint64_t now_ns = monotonic_ns();
		int status;

		if (subscription_is_due(&live->subscription, now_ns))
			TRY(live_check(live, diag));
		subscription_renew(&live->subscription, now_ns);
		status = subscription_take(&live->subscription, diag);
		if (status)
			return status < 0 ? status : sample_fill(live, sample, diag);
		steer(live, now_ns);
	} while (reader_sleep(deadline_ns));
	return 0;
}

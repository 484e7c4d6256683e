/* Credit, the coarse clock and sweeps, against naive models. A classifier's fixed clock turns the
 * first two off, so these tests call the data path with CPUs and a running clock of their own. */
#include "bpf/actions/limit.h"
#include "tests/support/harness/harness.h"

#define CPUS 4
#define KEYS 512
#define TICK_NS (4 * NS_PER_MS)

static struct host_cpu cpus[CPUS];
static struct host_statements statements;
static struct host_state state = { .statements = &statements };
static struct generation gen = { .state = &state };
static struct host_dynset dynset[8];

static void time_passes(uint64_t ns)
{
	statements.real_ns += ns;
	statements.coarse_ns = statements.real_ns / TICK_NS * TICK_NS;
}

static void given_dynsets(uint32_t count, uint32_t size)
{
	for (uint32_t i = 0; i < gen.root.statements.n_dynsets; i++)
		dynset_free(&dynset[i]);
	memset(cpus, 0, sizeof(cpus));
	statements = (struct host_statements){ .cpu = cpus, .dynset = dynset };
	time_passes(NS_PER_SECOND + random_below(NS_PER_SECOND));
	gen.root.statements.n_dynsets = count;
	for (uint32_t i = 0; i < count; i++)
		dynset[i] = (struct host_dynset){ { .slot = i, .n_cpus = CPUS },
						  size,
						  { queue_capacity(size) } };
}

/* A token is a packet, or with @in_bytes a byte. */
static struct statement_params limit_of(uint32_t number, uint64_t token_ns, uint64_t burst,
					bool in_bytes)
{
	return (struct statement_params){
		.limits = true,
		.sweeps = true,
		.timeout_ns = token_ns * burst + 60 * NS_PER_SECOND,
		.rate = { token_ns * TICKS_PER_NS, token_ns * burst * TICKS_PER_NS,
			  .most_bytes = in_bytes ? burst : 0, .tag = 2 * token_ns + 1 },
		.identity = { number, number * 7, number },
		.credit = number,
	};
}

static bool passes(const struct statement_params *limit, unsigned int cpu, uint32_t bytes)
{
	int truth;

	statements.cpu = &cpus[cpu];
	truth = limit_run(&gen, limit, &(struct statement_args){ .bytes = bytes });
	CHECK(truth >= 0);
	return truth;
}

/* The model: a level of tokens, counted in the nanoseconds that they take to come. */
struct level {
	int64_t ns, most_ns;
	uint64_t at_ns;
};

static bool level_take(struct level *level, int64_t cost_ns)
{
	level->ns = MIN(level->most_ns, level->ns + (int64_t)(statements.real_ns - level->at_ns));
	level->at_ns = statements.real_ns;
	if (level->ns < cost_ns)
		return false;
	level->ns -= cost_ns;
	return true;
}

/* Spells of a quarter to four times the rate, with now and then a pause that fills the bucket. */
static void next_packet_comes(unsigned int packet, uint64_t cost_ns, uint64_t depth_ns)
{
	static uint64_t most_gap_ns;

	if (packet % 4096 == 0) {
		most_gap_ns = (cost_ns << random_below(5)) / 2 + 1;
		time_passes(random_below(4) ? 0 : random_below(2 * depth_ns));
	}
	time_passes(random_below(most_gap_ns));
}

TEST(low_rates_and_small_bursts_are_exact_on_any_cpus)
{
	for (int round = 0; round < 40; round++) {
		const bool is_slow = round % 2;
		const uint64_t token_ns = is_slow ?
						  CREDIT_MAX_NS + 1 + random_below(NS_PER_MS * 9) :
						  1 + random_below(1000);
		const uint64_t burst =
			1 + random_below(is_slow ? 2000 : CREDIT_BURST_SHARE * CPUS - 1);
		const struct statement_params limit = limit_of(1, token_ns, burst, false);
		struct level level = { .most_ns = token_ns * burst };

		given_dynsets(1, 4);
		level.ns = level.most_ns;
		for (unsigned int packet = 0; packet < 20000; packet++) {
			next_packet_comes(packet, token_ns, level.most_ns);
			CHECK_EQ(passes(&limit, random_below(CPUS), 60),
				 level_take(&level, token_ns));
		}
	}
}

/* What passes must fit a bucket that is deeper by the error. And nothing may be refused while a
 * true bucket that paid for just those packets holds over twice that: the batches in hand, and one
 * that is waited for. */
TEST(credit_errs_by_a_small_share_of_the_burst)
{
	uint64_t by_credit = 0, refused = 0;

	for (int round = 0; round < 40; round++) {
		const bool in_bytes = round % 2;
		const uint64_t token_ns = 1 + random_below(in_bytes ? 8 : 2000);
		const uint64_t burst = (256 + random_below(2000)) * (in_bytes ? 1000 : 1);
		const struct statement_params limit = limit_of(1, token_ns, burst, in_bytes);
		const int64_t depth_ns = token_ns * burst, error_ns = depth_ns / CREDIT_BURST_SHARE;
		struct level deeper = { depth_ns + error_ns, depth_ns + error_ns };
		struct level exact = { depth_ns, depth_ns };

		given_dynsets(1, 4);
		for (unsigned int packet = 0; packet < 50000; packet++) {
			const uint32_t bytes = 46 + random_below(1455), cpu = random_below(CPUS);
			const int64_t cost_ns = token_ns * (in_bytes ? bytes : 1);

			next_packet_comes(packet, token_ns * (in_bytes ? 750 : 1), depth_ns);
			by_credit += cpus[cpu].credits[1].ticks >= (uint64_t)cost_ns * TICKS_PER_NS;
			level_take(&exact, 0);
			if (passes(&limit, cpu, bytes)) {
				CHECK(level_take(&deeper, cost_ns));
				exact.ns -= cost_ns;
			} else {
				CHECK(exact.ns < cost_ns + 2 * error_ns);
				refused++;
			}
		}
	}
	CHECK(by_credit > 500000 && refused > 100000);
}

TEST(limits_that_share_an_entry_keep_their_own_rates)
{
	const struct statement_params limits[] = {
		limit_of(1, 1000, 10000, false),
		limit_of(1 + CREDIT_PAGES * CREDITS_PER_PAGE, 2000, 10000, false),
	};
	uint64_t passed[2] = { 0 };

	given_dynsets(1, 4);
	for (int packet = 0; packet < 1000000; packet++) {
		const unsigned int which = random_below(2);

		time_passes(100);
		passed[which] += passes(&limits[which], random_below(CPUS), 60);
	}
	for (int which = 0; which < 2; which++) {
		const uint64_t allowed = 10000 + 100000 / (which + 1);

		CHECK(passed[which] <= allowed);
		CHECK(passed[which] >= allowed - 2 * 10000 / CREDIT_BURST_SHARE);
	}
}

TEST(a_new_rate_owes_nothing_to_the_old_one)
{
	const struct statement_params fast = limit_of(1, 100, 100000, false);
	const struct statement_params slow = limit_of(1, NS_PER_SECOND, 2, false);

	given_dynsets(1, 4);
	CHECK(passes(&fast, 0, 60) && cpus[0].credits[1].ticks);
	CHECK(passes(&slow, 0, 60) && passes(&slow, 0, 60) && !passes(&slow, 0, 60));
}

static bool set_run(uint32_t index, enum statement_op_code code, uint32_t key, uint64_t timeout_ns,
		    struct statement_args *call)
{
	const struct statement_params set = {
		.key_words = 1, .dynset = index, .timeout_ns = timeout_ns, .sweeps = true
	};
	int truth;

	call->code = code;
	call->key.word[0] = key;
	truth = dynset_run(&gen, &set, call);
	CHECK(truth >= 0);
	return truth;
}

static bool set_does(enum statement_op_code code, uint32_t key, uint64_t timeout_ns)
{
	return set_run(0, code, key, timeout_ns, &(struct statement_args){ 0 });
}

/* The model is each key's expiry. A renewal may fall short of it by a tick of the coarse clock. */
TEST(a_set_holds_what_was_added_until_it_expires)
{
	static const enum statement_op_code codes[] = { OP_FIND, OP_FIND, OP_UPDATE, OP_UPDATE,
							OP_ADD };
	uint64_t expires_ns[8] = { 0 }, hits = 0, misses = 0;

	given_dynsets(1, ARRAY_SIZE(expires_ns));
	for (int packet = 0; packet < 400000; packet++) {
		const enum statement_op_code code =
			random_below(100) ? codes[random_below(ARRAY_SIZE(codes))] : OP_DELETE;
		const uint32_t key = random_below(ARRAY_SIZE(expires_ns));
		const uint64_t timeout_ns = (key + 1) * 400 * NS_PER_MS;
		bool is_alive, truth;

		time_passes(random_below(random_below(50) ? NS_PER_MS : 3 * NS_PER_SECOND));
		is_alive = statements.real_ns < expires_ns[key];
		if (is_alive && statements.real_ns + TICK_NS >= expires_ns[key])
			continue;
		truth = set_does(code, key, timeout_ns);
		CHECK_EQ(truth, code != OP_FIND || is_alive);
		hits += code == OP_FIND && truth;
		misses += !truth;
		if (code == OP_DELETE)
			expires_ns[key] = 0;
		else if (code == OP_UPDATE || (code == OP_ADD && !is_alive))
			expires_ns[key] = statements.real_ns + timeout_ns;
	}
	CHECK(hits > 10000 && misses > 10000);
}

static uint32_t count_alive(const uint64_t expires_ns[KEYS])
{
	uint32_t alive = 0;

	for (int key = 0; key < KEYS; key++)
		alive += expires_ns[key] > statements.real_ns;
	return alive;
}

/* Timeouts are mixed and keys are deleted and added again, so the queue is out of order and has
 * stale entries. Still a set with room may refuse only until the sweeps have gone round it. */
TEST(expired_and_deleted_elements_always_make_room)
{
	for (int round = 0; round < 12; round++) {
		const uint32_t size = 1 + random_below(round % 2 ? 300 : SWEEP_STEPS / 2);
		const uint32_t most_refusals = size * 2 <= SWEEP_STEPS ? 0 : 2 * size / SWEEP_STEPS;
		uint64_t expires_ns[KEYS] = { 0 }, refusals_with_room = 0, added = 0, full = 0;

		given_dynsets(1, size);
		for (int packet = 0; packet < 20000; packet++) {
			const uint32_t key = random_below(MIN(KEYS, 3 * size));
			const uint64_t timeout_ns = (1 + random_below(12 * size)) * NS_PER_MS;
			bool has_room;

			time_passes(NS_PER_MS);
			has_room = count_alive(expires_ns) < size;
			if (!random_below(8)) {
				CHECK(set_does(OP_DELETE, key, 0));
				expires_ns[key] = 0;
			} else if (expires_ns[key] > statements.real_ns) {
				CHECK(set_does(OP_FIND, key, 0));
			} else if (set_does(OP_ADD, key, timeout_ns)) {
				CHECK(has_room);
				expires_ns[key] = statements.real_ns + timeout_ns;
				refusals_with_room = 0;
				added++;
			} else {
				refusals_with_room += has_room;
				CHECK(refusals_with_room <= most_refusals);
				full++;
			}
			CHECK(dynset->queue.count >= dynset->count);
		}
		CHECK(added > 1000 && full > 100);
	}
}

TEST(adding_and_deleting_never_fills_the_queue)
{
	const uint32_t size = 4000;

	given_dynsets(1, size);
	for (uint32_t key = 0; key < size; key++)
		CHECK(set_does(OP_ADD, key, 3600 * NS_PER_SECOND));
	for (int packet = 0; packet < 100000; packet++) {
		const uint32_t key = random_below(packet < 50000 ? 3 : size);

		CHECK(set_does(OP_DELETE, key, 0) && set_does(OP_ADD, key, 3600 * NS_PER_SECOND));
	}
}

/* Here a step takes a microsecond, as when it misses the cache. The stores are full for half a
 * second, and then every one of them must find its only expired element. */
TEST(a_packet_sweeps_for_a_bounded_time_and_no_dynset_starves)
{
	const uint32_t n_dynsets = 8, size = 20000;
	uint32_t added = 0;

	given_dynsets(n_dynsets, size);
	for (uint32_t i = 0; i < n_dynsets * size; i++)
		CHECK(set_run(i / size, OP_ADD, i % size,
			      i % size == size / 2 ? NS_PER_SECOND / 2 : 60 * NS_PER_SECOND,
			      &(struct statement_args){ 0 }));
	statements.read_ns = 1000;
	for (uint32_t key = size, busy = 0; key < size + 300000; key++) {
		const uint64_t start_ns = statements.real_ns;
		struct statement_args call = { 0 };

		for (uint32_t i = 0; i < n_dynsets; i++)
			added += set_run(i, OP_ADD, key, 60 * NS_PER_SECOND, &call);
		CHECK(statements.real_ns - start_ns <=
		      SWEEP_SPAN_NS + (n_dynsets + 2) * statements.read_ns);
		busy += statements.real_ns - start_ns > statements.read_ns;
		CHECK(busy <= n_dynsets + (key - size) / 2);
		time_passes(2000);
	}
	CHECK_EQ(added, n_dynsets);
}

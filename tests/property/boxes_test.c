/* Every engine, given random boxes, finds what a scan of them finds, within its promised steps. */
#include "compiler/engines/engine.h"
#include "compiler/host/walk.h"
#include "tests/support/fixtures/subject.h"
#include "tests/support/harness/quick.h"
#include "tests/support/oracle/box_oracle.h"

#define VALUES_MAX 64

enum key_shape {
	LIKE_IPV4,
	LIKE_IPV6,
	ONE_ADDRESS,
	TWO_ADDRESSES,
	ONE_IPV6_ADDRESS,
	TWO_IPV6_ADDRESSES,
	ONE_WORD,
	TWO_WORDS,
	ANY_WORDS,
	KEY_SHAPES
};

/* Boxes, and the habits that they were drawn with. */
struct problem {
	struct arena arena;
	struct boxes boxes;
	uint32_t values[DIMS_MAX][VALUES_MAX];
	unsigned int n_values, wildcard_percent;
	bool only_prefixes;
	bool in_domain; /* of the engine that it was drawn for */
};

static uint32_t max_of_word(unsigned int word)
{
	switch (word) {
	case KEY_SPORT:
	case KEY_DPORT:
		return ABSENT_PORT;
	case KEY_L4PROTO:
	case KEY_L4_DETAIL:
		return ABSENT_BYTE;
	case KEY_DSCP:
		return 63;
	default:
		return word < KEY_L4PROTO ? UINT32_MAX :
					    ONE_OF(1, 2, 255, 1000, 65535, 1000000, UINT32_MAX);
	}
}

static void draw_dims(struct boxes *boxes, enum key_shape shape)
{
	const uint64_t addresses = 1 << KEY_SADDR | 1 << KEY_DADDR;
	const uint64_t transport = 1 << KEY_L4PROTO | 1 << KEY_SPORT | 1 << KEY_DPORT;
	const uint64_t words_of[KEY_SHAPES] = {
		[LIKE_IPV4] = addresses | transport,  [LIKE_IPV6] = addresses * 15 | transport,
		[ONE_ADDRESS] = 1 << KEY_DADDR,	      [TWO_ADDRESSES] = addresses,
		[ONE_IPV6_ADDRESS] = 15 << KEY_DADDR, [TWO_IPV6_ADDRESSES] = addresses * 15,
	};
	const int any = one_in(4) ? ONE_OF(0, DIMS_MAX) : random_below(DIMS_MAX);
	const int wanted = shape == ANY_WORDS ? any : 1 + (shape == TWO_WORDS);
	uint64_t words = words_of[shape];

	while (!words_of[shape] && __builtin_popcountll(words) < wanted)
		words |= 1ull << random_below(one_in(2) ? KEY_ETHERTYPE + 1 : KEY_WORDS);
	boxes->family = shape == LIKE_IPV6 || (words & addresses * 14) ? FAMILY_IPV6 : FAMILY_IPV4;
	for (unsigned int word = 0; word < KEY_WORDS; word++)
		if (words >> word & 1)
			boxes->dims[boxes->n_dims++] = (struct dim){ word, max_of_word(word) };
}

static uint32_t draw_value(const struct problem *problem, unsigned int dim)
{
	if (one_in(8))
		return random_below(problem->boxes.dims[dim].max + 1ull);
	return problem->values[dim][random_below(problem->n_values)];
}

static struct span draw_span(const struct problem *problem, unsigned int dim)
{
	const uint32_t max = problem->boxes.dims[dim].max;
	const uint32_t one = draw_value(problem, dim), other = draw_value(problem, dim);
	const uint32_t host = low_bits(random_below(bit_length(max) + 1));

	if (random_below(100) < problem->wildcard_percent)
		return (struct span){ 0, max };
	if (one_in(3))
		return (struct span){ one, one };
	if (problem->only_prefixes || one_in(2))
		return (struct span){ one & ~host, MIN(one | host, max) };
	return (struct span){ MIN(one, other), MAX(one, other) };
}

/* In an IPv6 prefix, the words before the last that is tested are exact. */
static void shape_as_ipv6(const struct problem *problem, struct span *box, unsigned int first)
{
	const unsigned int last = first + random_below(4);

	for (unsigned int dim = first; dim < first + 4; dim++) {
		const uint32_t value =
			problem->values[dim][random_below(MIN(problem->n_values, 3))];

		if (dim != last)
			box[dim] = dim < last ? (struct span){ value, value } :
						(struct span){ 0, UINT32_MAX };
	}
}

/* An engine of one or two fields mostly gets what it must take. */
static enum key_shape draw_shape(unsigned int max_fields, bool in_domain)
{
	if (!max_fields || !in_domain)
		return one_in(4) ?
			       ANY_WORDS :
			       ONE_OF(LIKE_IPV4, LIKE_IPV6, ONE_ADDRESS, TWO_ADDRESSES, ANY_WORDS);
	if (max_fields == 1 || one_in(5))
		return ONE_OF(ONE_ADDRESS, ONE_IPV6_ADDRESS, ONE_WORD);
	return ONE_OF(TWO_ADDRESSES, TWO_IPV6_ADDRESSES, TWO_WORDS);
}

static void draw_problem(struct problem *problem, size_t count, unsigned int max_fields)
{
	const bool in_domain = !max_fields || !one_in(8);
	const enum key_shape shape = draw_shape(max_fields, in_domain);
	/* A range in each of two fields makes hundreds of pairs of prefixes. */
	const bool ranges_are_slow = max_fields == 2 && count > 40;
	struct boxes *boxes = &problem->boxes;
	uint32_t result = ONE_OF(0, 0, 65530, RESULT_MISS - 1 - 2 * count);

	*problem = (struct problem){ .n_values = ONE_OF(3, 8, VALUES_MAX),
				     .wildcard_percent = ONE_OF(0, 10, 40, 75),
				     .only_prefixes = one_in(2) || ranges_are_slow,
				     .in_domain = in_domain };
	draw_dims(boxes, shape);
	for (unsigned int dim = 0; dim < boxes->n_dims; dim++) {
		const uint32_t max = boxes->dims[dim].max;

		for (unsigned int i = 0; i < VALUES_MAX; i++)
			problem->values[dim][i] = one_in(4) ? ONE_OF(0, max / 2, max - 1, max) :
							      random_below(max + 1ull);
	}
	boxes->count = count;
	boxes->spans = arena_new(&problem->arena, struct span, count * boxes->n_dims + 1);
	boxes->results = arena_new(&problem->arena, uint32_t, count + 1);
	CHECK(boxes->spans && boxes->results);
	for (size_t i = 0; i < count; i++) {
		for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
			box_at(boxes, i)[dim] = draw_span(problem, dim);
		if (shape == LIKE_IPV6 || shape == TWO_IPV6_ADDRESSES || shape == ONE_IPV6_ADDRESS)
			shape_as_ipv6(problem, box_at(boxes, i), 0);
		if (shape == LIKE_IPV6 || shape == TWO_IPV6_ADDRESSES)
			shape_as_ipv6(problem, box_at(boxes, i), 4);
		boxes->results[i] = result;
		result += random_below(3);
	}
}

/* A corner of some box, or a step off it. Words that no box tests hold noise. */
static void draw_key(const struct problem *problem, struct key *key)
{
	const struct boxes *boxes = &problem->boxes;
	const size_t chosen = random_below(boxes->count + 1 + boxes->count / 8);

	memset(key, (int)random_below(256), sizeof(*key));
	for (unsigned int word = KEY_L4PROTO; word <= KEY_DPORT; word++)
		key->word[word] %= max_of_word(word) + 1;
	for (unsigned int dim = 0; dim < boxes->n_dims; dim++) {
		const struct span span = chosen < boxes->count ? box_at(boxes, chosen)[dim] :
								 draw_span(problem, dim);
		const bool outside = one_in(2 * boxes->n_dims);
		const uint32_t value = one_in(2) ? span.lo - outside : span.hi + outside;

		key->word[boxes->dims[dim].word] = MIN(value, boxes->dims[dim].max);
	}
}

static bool may_refuse(const struct engine *engine, int status)
{
	return !engine_takes_everything(engine->name) &&
	       (status == -EINVAL || status == -ENOMEM || status == -E2BIG);
}

enum finding {
	AGREES,
	REFUSES, /* for its size */
	REFUSES_A_RULE,
	DIFFERS
};

/* On DIFFERS, @keys is moved to the key that showed it and @diag says how. */
static enum finding try_engine(const struct engine *engine, const struct boxes *boxes,
			       const struct key **keys, size_t n_keys, struct diag *diag)
{
	struct budget budget = { .limit_bytes = engine_budget_bytes(engine->name) };
	AUTO_TABLES struct tables tables = { .arena.budget = &budget };
	AUTO_ARENA struct arena scratch = { .budget = &budget };
	struct engine_choice choice;
	struct build build = {
		.tables = &tables, .scratch = &scratch, .knobs = choice.knobs, .diag = diag
	};
	struct host_machine *machine;
	enum finding finding = AGREES;
	int status;

	CHECK_EQ(engine_choose(&choice, engine_in_a_hurry(engine->name), diag), 0);
	status = engine->build(&build, boxes);
	if (status && may_refuse(engine, status))
		return status == -EINVAL ? REFUSES_A_RULE : REFUSES;
	if (status)
		FAIL("%s fails on %zu boxes in %u dimensions: %s", engine->name, boxes->count,
		     boxes->n_dims, strerror(-status));
	CHECK_EQ(host_machine_of_tables(&machine, &tables, diag), 0);
	for (const struct key *key = *keys; finding == AGREES && n_keys--; key++) {
		struct walk_cost cost = {};
		const int got = host_machine_walk(machine, build.entry, key, &cost);
		const int want = boxes_scan(boxes, key);

		if (got == want && cost.steps <= build.worst_steps)
			continue;
		snprintf(diag->text, sizeof(diag->text), "found %d in %lu steps; wanted %d in %lu",
			 got, cost.steps, want, build.worst_steps);
		*keys = key;
		finding = DIFFERS;
	}
	host_machine_free(machine);
	return finding;
}

/* Removes runs of boxes, ever shorter, as long as the fault stays. */
static void shrink(const struct engine *engine, struct problem *problem, const struct key *key,
		   struct diag *diag)
{
	struct boxes *boxes = &problem->boxes, spare = *boxes;

	spare.spans = arena_new(&problem->arena, struct span, boxes->count * boxes->n_dims + 1);
	spare.results = arena_new(&problem->arena, uint32_t, boxes->count + 1);
	for (size_t run = boxes->count / 2; run > boxes->count / 64; run /= 2)
		for (size_t first = 0; first + run <= boxes->count;) {
			const struct boxes before = *boxes;

			spare.count = boxes->count - run;
			for (size_t to = 0; to < spare.count; to++) {
				const size_t from = to < first ? to : to + run;

				memcpy(box_at(&spare, to), box_at(boxes, from),
				       boxes->n_dims * sizeof(struct span));
				spare.results[to] = boxes->results[from];
			}
			if (try_engine(engine, &spare, &key, 1, diag) == DIFFERS) {
				*boxes = spare;
				spare = before;
			} else {
				first += run;
			}
		}
}

static void print_case(const struct boxes *boxes, const struct key *key)
{
	printf("  key (word/max=value):");
	for (const struct dim *dim = boxes->dims; dim < boxes->dims + boxes->n_dims; dim++)
		printf(" %u/%x=%x", dim->word, dim->max, key->word[dim->word]);
	for (size_t i = 0; i < MIN(boxes->count, 40); i++) {
		printf("\n  %u:", boxes->results[i]);
		for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
			printf(" %x-%x", box_at(boxes, i)[dim].lo, box_at(boxes, i)[dim].hi);
	}
	printf("\n");
}

/* Returns how many of the problems the engine took. */
static size_t check_engine(const struct engine *engine, size_t rounds, size_t fewest, size_t most)
{
	static struct key keys[400];
	static struct problem problem;
	size_t taken = 0;

	while (rounds--) {
		const size_t count = fewest + random_below(most - fewest + 1);
		const size_t n_keys = MIN(40 + 4 * count, ARRAY_SIZE(keys));
		const struct key *key = keys;
		struct diag diag = {};
		enum finding finding;

		draw_problem(&problem, count, engine->max_fields);
		for (size_t i = 0; i < n_keys; i++)
			draw_key(&problem, &keys[i]);
		finding = try_engine(engine, &problem.boxes, &key, n_keys, &diag);
		if (finding == DIFFERS) {
			shrink(engine, &problem, key, &diag);
			print_case(&problem.boxes, key);
			FAIL("%s on %zu boxes: %s", engine->name, problem.boxes.count, diag.text);
		}
		if (finding == REFUSES_A_RULE && problem.in_domain)
			FAIL("%s refuses boxes of its domain: %s", engine->name, diag.text);
		taken += finding == AGREES;
		arena_free(&problem.arena);
	}
	return taken;
}

TEST(a_few_boxes)
{
	for_each_engine(engine)
		if (!check_engine(*engine, 50 + quick_rounds_of(150), 0, 8))
			FAIL("%s refused everything", (*engine)->name);
}

TEST(hundreds_of_boxes)
{
	for_each_engine(engine)
		if (!check_engine(*engine, 10 + quick_rounds_of(20), 9, 300))
			FAIL("%s refused everything", (*engine)->name);
}

TEST(thousands_of_boxes)
{
	for_each_engine(engine)
		check_engine(*engine, quick_rounds_of(4), 1000, 4000);
}

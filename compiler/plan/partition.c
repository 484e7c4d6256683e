#include "compiler/plan/partition.h"

#include "compiler/base/digest.h"

/* The next value at which one of a member's ranges starts or ends. */
struct edge {
	u128 value;
	uint32_t member;
	uint32_t passed; /* how many of the member's borders are behind */
};

struct sweeper {
	struct partition *partition;
	struct arena *arena;
	const struct member *members;
	size_t count;
	struct edge *heap;
	size_t n_borders;
	uint64_t *holding, *summary; /* a bit for each member, and for each word of those */
	u128 digest;		     /* of the members that contain the current value */
	struct digest_map numbers;
};

static void heap_sink(struct sweeper *sweep, size_t index)
{
	struct edge *heap = sweep->heap;
	const struct edge sinking = heap[index];

	for (size_t child; (child = 2 * index + 1) < sweep->n_borders; index = child) {
		if (child + 1 < sweep->n_borders && heap[child + 1].value < heap[child].value)
			child++;
		if (sinking.value <= heap[child].value)
			break;
		heap[index] = heap[child];
	}
	heap[index] = sinking;
}

static void toggle(struct sweeper *sweep, uint32_t member)
{
	const size_t word = member / 64;

	sweep->holding[word] ^= 1ULL << member % 64;
	sweep->summary[word / 64] &= ~(1ULL << word % 64);
	sweep->summary[word / 64] |= (uint64_t) !!sweep->holding[word] << word % 64;
	sweep->digest ^= digest_of_number(member);
}

static void pass_border(struct sweeper *sweep)
{
	struct edge *border = sweep->heap;
	const struct values *values = sweep->members[border->member].values;
	const struct range *range = &values->at[++border->passed / 2];

	toggle(sweep, border->member);
	if (border->passed == 2 * values->count || (border->passed % 2 && !~range->hi))
		*border = sweep->heap[--sweep->n_borders];
	else
		border->value = border->passed % 2 ? range->hi + 1 : range->lo;
	heap_sink(sweep, 0);
	sweep->partition->work++;
}

/* Returns 1 if one of the members in @word hides the rest. */
static int add_members_of_word(struct sweeper *sweep, struct part *part, size_t word)
{
	for (uint64_t bits = sweep->holding[word]; bits; bits &= bits - 1) {
		const uint32_t member = 64 * word + __builtin_ctzll(bits);

		TRY(vec_push(sweep->arena, &sweep->partition->indexes, member));
		part->members.count++;
		part->weight += sweep->members[member].weight;
		if (sweep->members[member].hides)
			return 1;
	}
	return 0;
}

static int add_part(struct sweeper *sweep)
{
	struct partition *partition = sweep->partition;
	struct part part = { { partition->indexes.count } };
	int hidden = 0;

	for (size_t i = 0; !hidden && i < howmany(sweep->count, 64 * 64); i++)
		for (uint64_t bits = sweep->summary[i]; !hidden && bits; bits &= bits - 1)
			hidden = add_members_of_word(sweep, &part, 64 * i + __builtin_ctzll(bits));
	TRY(hidden);
	partition->weight += part.weight;
	partition->work += part.members.count;
	return vec_push(sweep->arena, &partition->parts, part);
}

static int add_cut(struct sweeper *sweep, u128 from)
{
	uint32_t *number = digest_map_at(sweep->arena, &sweep->numbers, sweep->digest);

	if (!number)
		return -ENOMEM;
	if (!*number) {
		TRY(add_part(sweep));
		*number = sweep->partition->parts.count;
	}
	return cuts_add(&sweep->partition->cuts, sweep->arena, from, (int)*number - 1);
}

int partition_make(struct partition *partition, struct arena *arena, const struct member *members,
		   size_t count, u128 max, size_t weight_max)
{
	struct sweeper sweep = { partition,
				 arena,
				 members,
				 count,
				 arena_new(arena, struct edge, count + 1),
				 .holding = arena_new(arena, uint64_t, howmany(count, 64)),
				 .summary = arena_new(arena, uint64_t, howmany(count, 64 * 64)) };

	if (!sweep.heap || !sweep.holding || !sweep.summary)
		return -ENOMEM;
	partition->work = count;
	for (uint32_t i = 0; i < count; i++) {
		if (!members[i].values)
			toggle(&sweep, i);
		else if (members[i].values->count)
			sweep.heap[sweep.n_borders++] =
				(struct edge){ members[i].values->at->lo, i };
	}
	for (size_t i = sweep.n_borders / 2; i--;)
		heap_sink(&sweep, i);
	for (u128 from = 0; from <= max; from = sweep.heap->value) {
		while (sweep.n_borders && sweep.heap->value == from)
			pass_border(&sweep);
		TRY(add_cut(&sweep, from));
		if (partition->weight > weight_max)
			return -E2BIG;
		if (!sweep.n_borders)
			break;
	}
	return 0;
}

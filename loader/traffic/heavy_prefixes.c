/* Listing every prefix that reaches a threshold would cut an even /24 into sixteen /28s, and random
 * sources into sixteen /4s. So a prefix is listed only if it is also much denser than the listed
 * prefix around it, or than the whole address space.
 *
 * A prefix's density is the logarithm of its share of the packets for each address, and 0 for an
 * even spread. Listing it saves, for each of its packets, as many bits of the address as it is
 * denser than its surroundings. The search finds the list that saves most, at a fixed cost for each
 * entry. With 60% of the packets in 10.1.2.0/24, 30% elsewhere in 10.1.0.0/16 and the rest random:
 *
 *   prefix        share  density  around it  saves
 *   10.1.0.0/16   0.9    15.8     0          0.9 * 15.8
 *   10.1.2.0/24   0.6    23.3     15.8       0.6 * 7.4
 *   10.1.2.0/25   0.3    23.3     23.3       nothing
 *
 * One address counts for ADDRESS_SHARE_MAX at most, since a busy host says nothing of its
 * neighbours. */
#include "loader/traffic/heavy_prefixes.h"

#include <math.h>

#include "compiler/base/arena.h"

#define KEY_BITS 128
#define SHARE_MIN (1.0 / HEAVY_PREFIXES_MAX - 1e-9) /* less the rounding of sums */
#define ADDRESS_SHARE_MAX 0.01
#define DENSER_BITS_MIN 3
#define ENTRY_COST_BITS 0.1

/* A prefix with SHARE_MIN, and with addresses in both halves. */
struct node {
	size_t first, end; /* of its bins */
	unsigned int length;
	double share;
	struct node *half[2]; /* the shortest such prefix in each, or NULL */
	/* By the depth of the listed prefix around it, where 0 is the whole address space. */
	struct choice {
		double saving; /* the most that this prefix and those within it can give */
		bool is_listed;
	} best[];
};

struct search {
	struct arena arena;
	const struct bin *bins;
	double *share_before;	      /* by bin, and for the end */
	double density[KEY_BITS + 1]; /* by depth, of the nodes above the current one */
	struct heavy_prefix *found;
	int n_found;
};

static double halves_saving(const struct node *node, unsigned int around)
{
	return (node->half[0] ? node->half[0]->best[around].saving : 0) +
	       (node->half[1] ? node->half[1]->best[around].saving : 0);
}

static void node_choose(struct node *node, const double *density, unsigned int depth)
{
	for (unsigned int around = 0; around < depth; around++) {
		const double denser = density[depth] - density[around];
		const double with =
			node->share * denser - ENTRY_COST_BITS + halves_saving(node, depth);
		const double without = halves_saving(node, around);
		const bool is_listed = denser >= DENSER_BITS_MIN && with > without;

		node->best[around] = (struct choice){ is_listed ? with : without, is_listed };
	}
}

static int node_build(struct search *search, struct node **made, size_t first, size_t end,
		      unsigned int depth)
{
	const double share = search->share_before[end] - search->share_before[first];
	size_t middle = first;
	struct node *node;
	u128 differing;

	if (share < SHARE_MIN)
		return 0;
	node = arena_alloc(&search->arena, 1, sizeof(*node) + depth * sizeof(*node->best));
	if (!node)
		return -ENOMEM;
	*node = (struct node){ .first = first, .end = end, .share = share };
	differing = search->bins[first].key ^ search->bins[end - 1].key;
	while (!(differing << node->length >> (KEY_BITS - 1)))
		node->length++;
	while (!(search->bins[middle].key << node->length >> (KEY_BITS - 1)))
		middle++;
	search->density[depth] = node->length + log2(share);
	TRY(node_build(search, &node->half[0], first, middle, depth + 1));
	TRY(node_build(search, &node->half[1], middle, end, depth + 1));
	node_choose(node, search->density, depth);
	*made = node;
	return 0;
}

/* Leaves out a prefix that has little besides those within it. Returns the share that is listed. */
static double node_list(struct search *search, const struct node *node, unsigned int depth,
			unsigned int around)
{
	struct heavy_prefix *prefix;
	double within = 0;

	if (!node)
		return 0;
	for (int half = 0; half < 2; half++)
		within += node_list(search, node->half[half], depth + 1,
				    node->best[around].is_listed ? depth : around);
	if (!node->best[around].is_listed || node->share - within < SHARE_MIN)
		return within;
	prefix = &search->found[search->n_found++];
	*prefix = (struct heavy_prefix){
		.bin.key = search->bins[node->first].key & ~low_bits(KEY_BITS - node->length),
		.length = node->length,
	};
	for (size_t i = node->first; i < node->end; i++) {
		prefix->bin.packets += search->bins[i].packets;
		prefix->bin.bytes += search->bins[i].bytes;
	}
	return node->share;
}

int heavy_prefixes_find(const struct histogram *addresses, uint64_t total,
			struct heavy_prefix found[HEAVY_PREFIXES_MAX])
{
	AUTO_FREE double *share_before = calloc(addresses->count + 1, sizeof(*share_before));
	struct search search = { .bins = addresses->bins,
				 .share_before = share_before,
				 .found = found };
	struct node *root = NULL;
	int status;

	if (!share_before)
		return -ENOMEM;
	for (size_t i = 0; i < addresses->count; i++)
		share_before[i + 1] =
			share_before[i] +
			MIN((double)addresses->bins[i].packets / (double)total, ADDRESS_SHARE_MAX);
	status = node_build(&search, &root, 0, addresses->count, 1);
	node_list(&search, root, 1, 0);
	arena_free(&search.arena);
	return status ?: search.n_found;
}

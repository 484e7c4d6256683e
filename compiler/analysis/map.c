/* Maps addresses to verdicts. A prefix is done if all its packets are dropped or all pass, and is
 * otherwise split in two. Most halves need no search: the last dropped packet and the last passed
 * one usually keep their verdicts when moved into the half. */
#include "compiler/analysis/analysis.h"

struct mapper {
	struct search *search;
	const struct view *view;
	enum field_id field;
	uint32_t first_variable;
	unsigned int width, cell_length;
	uint8_t *cells;
	uint32_t n_settled;
	struct point witnesses[2]; /* one that passed, and one that was dropped */
};

static uint32_t first_variable_of(enum field_id field)
{
	if (fields[field].width_bits == 32)
		return VAR_IPV4_ADDRESSES + (field == FIELD_IP_DADDR ? 32 : 0);
	return VAR_IPV6_ADDRESSES + (field == FIELD_IP6_DADDR ? 128 : 0);
}

static bool is_dropped(const struct mapper *mapper, const struct point *point)
{
	const struct decision decision = search_decision(mapper->search, mapper->view, point);

	return mapper->view->flow->steps.at[decision.step].verdict == VERDICT_DROP;
}

static int find_share(struct mapper *mapper, u128 address, unsigned int length)
{
	struct search *search = mapper->search;
	const struct bdds *bdds = &search->space.bdds;
	const struct range prefix = range_of_prefix(address, length, mapper->width);
	const bdd packets = space_between(&search->space, mapper->field, prefix.lo, prefix.hi);
	bool occurs[2] = { false, false };

	TRY(bdds->error);
	for (int drops = 0; drops < 2; drops++) {
		struct point moved = search->scratch;

		point_copy(&search->space, &moved, &mapper->witnesses[drops]);
		if (length)
			point_write(&moved, mapper->first_variable, length,
				    address >> (mapper->width - length));
		if (bdd_holds(bdds, packets, moved.bits) &&
		    bdd_holds(bdds, search->universe, moved.bits))
			occurs[is_dropped(mapper, &moved)] = true;
	}
	for (int drops = 0; drops < 2; drops++) {
		struct question answered;
		const int found = occurs[drops] ? 0 :
						  search_verdict(search, mapper->view, packets,
								 drops, &answered);

		TRY(found);
		if (found)
			point_copy(&search->space, &mapper->witnesses[drops], &search->found);
		occurs[drops] |= found;
	}
	if (!occurs[true])
		return SHARE_NONE;
	return occurs[false] ? SHARE_SOME : SHARE_ALL;
}

static int map_prefix(struct mapper *mapper, u128 address, unsigned int length)
{
	struct bdds *bdds = &mapper->search->space.bdds;
	const uint32_t mark = bdds->count, n_cells = 1u << (mapper->cell_length - length);
	int share;

	search_advance(mapper->search, mapper->n_settled);
	share = find_share(mapper, address, length);
	bdds_release(bdds, mark);
	TRY(share);
	if (share == SHARE_SOME && n_cells > 1) {
		TRY(map_prefix(mapper, address, length + 1));
		return map_prefix(mapper, address | (u128)1 << (mapper->width - length - 1),
				  length + 1);
	}
	memset(mapper->cells + mapper->n_settled, share, n_cells);
	mapper->n_settled += n_cells;
	return 0;
}

int analysis_map(struct analysis *analysis, enum field_id field, u128 address, unsigned int length,
		 unsigned int cell_bits, uint8_t *cells)
{
	struct mapper mapper = {
		.search = &analysis->search,
		.view = &analysis->views[0],
		.field = field,
		.first_variable = first_variable_of(field),
		.width = fields[field].width_bits,
		.cell_length = length + cell_bits,
	};
	struct space *space = &analysis->search.space;

	for (int drops = 0; drops < 2; drops++) {
		if (point_start(&mapper.witnesses[drops], &space->arena, space))
			return diag_no_memory(analysis->diag);
		point_copy(space, &mapper.witnesses[drops], &analysis->search.usual);
	}
	mapper.cells = cells;
	analysis->search.progress.task = "mapping addresses";
	analysis->search.progress.total = 1u << cell_bits;
	address = range_of_prefix(address, length, mapper.width).lo;
	return analysis_explain(analysis, map_prefix(&mapper, address, length), NULL);
}

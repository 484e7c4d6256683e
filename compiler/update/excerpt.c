/* Finds a journal's dirty regions, then follows each through the chains to collect the rules and
 * set elements that its packets can meet. Those form the excerpt that a patch is compiled from. */
#include "compiler/metadata/index.h"
#include "compiler/update/patch.h"

/* A larger patch would make the update too slow. */
enum {
	EXCERPT_LINES_MAX = 1024,
	EXCERPT_ELEMENTS_MAX = 8192,
	BULK_ELEMENTS_MIN = 1024,
	DIRTY_REGIONS_MAX = 8192,
	WORK_MAX = 16 << 20, /* in bounding-box tests */
	LINE_WORK = 16,
	FEW_ELEMENTS = 8,
	CALLERS_MAX = 256,
};

enum fit {
	FITS_NONE,
	FITS_SOME,
	FITS_ALL
};

/* What happens to all the packets of a region in a rule or a chain. */
enum outcome_of_all {
	MAY_GO_ON,
	ALL_LEAVE, /* they leave the chain, decided or not */
	ALL_ARE_DECIDED
};

struct set_view {
	struct values came, went; /* the values that the journal adds and removes */
	VEC(struct range) needed;
};

struct search {
	struct excerpt *excerpt;
	const struct journal *journal;
	const struct image *image;
	struct outline *outline;
	VEC(uint32_t) bases;
	uint32_t *first_caller, *next_caller; /* lists of calls by their target, from 1 */
	size_t n_called;
	struct set_view *sets;
	uint8_t *is_deleted, *is_taken; /* a bit for each line */
	struct visit {
		size_t when;
		enum outcome_of_all outcome;
	} * visits; /* by chain */
	size_t work;

	/* The region being followed, and the chain of its change. */
	struct region region;
	uint32_t chain, first_line; /* min_result rules out the chain's earlier lines */
	bool some_return; /* some packets return from this chain, so its caller's rules matter */
};

static struct values values_within(struct values values, struct range range)
{
	const struct set set = { .elements = { (struct range *)values.at, values.count } };
	size_t first = set_first_reaching(&set, range.lo), end = first;

	while (end < values.count && values.at[end].lo <= range.hi)
		end++;
	return (struct values){ end > first ? values.at + first : NULL, end - first };
}

static int values_subtract(struct arena *arena, struct values *values, struct values other)
{
	if (!other.count || !values->count)
		return 0;
	TRY(values_complement(arena, &other, low_bits(128)));
	return values_intersect(arena, values, other);
}

/* Gives the set's values within @range, with the journal applied. */
static int set_values(const struct search *search, uint32_t set, struct range range,
		      struct arena *arena, struct values *values)
{
	const struct slice old = indexed_overlapping(search->image, set, range);
	const struct values came = values_within(search->sets[set].came, range);
	struct range *all = arena_new(arena, struct range, old.count + came.count + 1);

	if (!all)
		return -ENOMEM;
	for (uint32_t i = 0; i < old.count; i++)
		all[i] = indexed_element(search->image, set, old.first + i);
	for (size_t i = 0; i < came.count; i++)
		all[old.count + i] = came.at[i];
	*values = (struct values){ all, range_list_normalise(all, old.count + came.count) };
	TRY(values_subtract(arena, values, values_within(search->sets[set].went, range)));
	return values_intersect(arena, values, (struct values){ &range, 1 });
}

/* Returns how much of @range the set contains, or FITS_SOME if that is slow to find out. */
static int set_fit(struct search *search, uint32_t set, struct range range)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct values values;

	search->work += 16 * (size_t)LINE_WORK;
	if (indexed_overlapping(search->image, set, range).count > FEW_ELEMENTS)
		return FITS_SOME;
	TRY(set_values(search, set, range, &scratch, &values));
	search->work += values.count;
	if (!values.count)
		return FITS_NONE;
	return memcmp(values.at, &range, sizeof(range)) ? FITS_SOME : FITS_ALL;
}

/* Returns how many packets of @met pass the line's set matches, and records the needed ranges. */
static int uses_fit(struct search *search, const struct line *line, const struct region *met)
{
	const struct set_use *end = line->use + line->n_uses;
	enum fit fit = FITS_ALL;

	for (const struct set_use *use = line->use; use < end; use++) {
		const int held = use->side < SIDES && use->gates ?
					 set_fit(search, use->set, met->side[use->side]) :
					 FITS_SOME;

		TRY(held);
		if (held == FITS_NONE && !use->negated)
			return FITS_NONE;
		if (held != (use->negated ? FITS_NONE : FITS_ALL))
			fit = FITS_SOME;
	}
	for (const struct set_use *use = line->use; use < end; use++)
		TRY(vec_push(&search->excerpt->arena, &search->sets[use->set].needed,
			     use->side < SIDES ? met->side[use->side] :
						 (struct range){ 0, low_bits(128) }));
	return fit;
}

static bool pieces_cover(const struct pieces *pieces, const struct region *region)
{
	for (uint32_t i = 0; pieces && pieces->are_exact && i < pieces->count; i++) {
		const struct region piece = region_unpack(&pieces->at[i]);

		if (region_covers(&piece, region))
			return true;
	}
	return false;
}

static int line_fit(struct search *search, const struct line *line, const struct pieces *pieces)
{
	const struct region own = region_unpack(&line->region);
	struct region met = search->region;
	int fit;

	search->work += LINE_WORK;
	if (!region_narrow(&met, &own))
		return FITS_NONE;
	fit = uses_fit(search, line, &met);
	if (fit != FITS_ALL || pieces_cover(pieces, &search->region))
		return fit;
	return line->flags & LINE_EXACT && region_covers(&own, &search->region) ? FITS_ALL :
										  FITS_SOME;
}

static int chain_follow(struct search *search, uint32_t chain);

static int bases_follow(struct search *search)
{
	vec_for_each(base, &search->bases)
		if (search->image->chains.at[*base].families & search->region.families)
			TRY(chain_follow(search, *base));
	return MAY_GO_ON;
}

/* For an index that has no calls. */
static int chains_follow(struct search *search)
{
	for (uint32_t i = 0; i < search->image->chains.count; i++)
		if (!outline_chain(search->outline, i)->is_base &&
		    search->image->chains.at[i].families & search->region.families)
			TRY(chain_follow(search, i));
	search->work += search->image->chains.count;
	return MAY_GO_ON;
}

/* Narrows a map's @calls to those whose keys the region overlaps. */
static struct slice calls_within(const struct search *search, struct slice calls)
{
	const struct indexed_call *at = search->image->calls.at;
	const struct range range = search->region.side[at[calls.first].side];
	uint32_t first = calls.first, end;

	if (!(at[first].families & search->region.families))
		return (struct slice){ 0 };
	for (end = slice_end(calls); first < end;) {
		const uint32_t middle = (first + end) / 2;

		if (at[middle].key.hi < range.lo)
			first = middle + 1;
		else
			end = middle;
	}
	while (end < slice_end(calls) && at[end].key.lo <= range.hi)
		end++;
	return (struct slice){ first, end - first };
}

static int map_follow(struct search *search, uint32_t line)
{
	const struct slice all = indexed_calls(search->image, line);
	const struct indexed_call *at = search->image->calls.at;
	const bool is_cut = all.count && at[all.first].side < SIDES;
	const struct slice met = is_cut ? calls_within(search, all) : all;
	struct declaration *named = is_cut && at[all.first].set != NO_INDEX ?
					    outline_set(search->outline, at[all.first].set) :
					    NULL;

	if (named && !named->is_needed) {
		named->n_elements = all.count;
		named->is_needed =
			arena_new(&search->outline->arena, uint8_t, all.count / NBBY + 1);
	}
	if (named && (!named->is_needed || named->n_elements != all.count))
		return -EAGAIN;
	search->work += met.count;
	for (uint32_t i = met.first; i < slice_end(met); i++) {
		search->n_called += !isset(search->excerpt->is_called, i);
		setbit(search->excerpt->is_called, i);
		if (named)
			setbit(named->is_needed, i - all.first);
		if (at[i].target != NO_CHAIN)
			TRY(chain_follow(search, at[i].target));
	}
	return search->n_called > EXCERPT_ELEMENTS_MAX ? -EAGAIN : MAY_GO_ON;
}

/* Only the image's lines have verdict maps. */
static int line_follow(struct search *search, const struct line *line, enum fit fit)
{
	int called = MAY_GO_ON;

	if (line->target == ANY_CHAIN)
		called = search->image->calls.count ?
				 map_follow(search, line - search->image->lines.at) :
				 chains_follow(search);
	else if (line->target != NO_CHAIN)
		called = chain_follow(search, line->target);
	TRY(called);
	if (fit == FITS_ALL && (line->flags & LINE_DECIDES || called == ALL_ARE_DECIDED))
		return search->some_return ? ALL_LEAVE : ALL_ARE_DECIDED;
	/* A verdict map may hold a return or a goto. */
	search->some_return |= line->flags & LINE_LEAVES || line->target == ANY_CHAIN;
	return fit == FITS_ALL && line->flags & LINE_LEAVES ? ALL_LEAVE : MAY_GO_ON;
}

static int line_take(struct search *search, uint32_t number)
{
	struct excerpt *excerpt = search->excerpt;

	if (isset(search->is_taken, number))
		return 0;
	setbit(search->is_taken, number);
	if (excerpt->lines.count == EXCERPT_LINES_MAX)
		return -EAGAIN;
	return vec_push(&excerpt->arena, &excerpt->lines, number);
}

/* Takes all the parts of an imported rule, since their shared counter's identity hashes them
 * all. */
static int rule_take(struct search *search, uint32_t line)
{
	const struct image_note *notes = search->image->notes.at;
	const uint32_t number = notes[line].index;

	while (line && notes[line - 1].index == number)
		line--;
	for (; line < search->image->lines.count && notes[line].index == number; line++)
		TRY(line_take(search, line));
	return 0;
}

static bool bboxes_meet(const struct bbox *a, const struct bbox *b)
{
	/* Use | and not ||, since these branches would be unpredictable. */
	return !((a->address[0].lo > b->address[0].hi) | (b->address[0].lo > a->address[0].hi) |
		 (a->address[1].lo > b->address[1].hi) | (b->address[1].lo > a->address[1].hi));
}

static int lines_follow(struct search *search, uint32_t first, uint32_t end)
{
	const struct bbox wanted = region_bbox(&search->region);
	const struct bbox *bboxes = search->image->bboxes.at;
	int outcome = MAY_GO_ON;
	uint32_t number;

	for (number = first; number < end && outcome == MAY_GO_ON; number++) {
		int fit;

		if (!bboxes_meet(&bboxes[number], &wanted) || isset(search->is_deleted, number))
			continue;
		fit = line_fit(search, &search->image->lines.at[number], NULL);
		TRY(fit);
		if (fit != FITS_NONE)
			outcome =
				rule_take(search, number) ?:
					line_follow(search, &search->image->lines.at[number], fit);
	}
	search->work += number - first;
	return search->work > WORK_MAX ? -EAGAIN : outcome;
}

static int rules_follow(struct search *search, uint32_t chain)
{
	const struct indexed_chain *entry = &search->image->chains.at[chain];
	uint32_t next = chain == search->chain ? search->first_line : entry->first_line;

	vec_for_each(added, &search->journal->rules) {
		int outcome, fit;

		if (added->chain != chain)
			continue;
		outcome = lines_follow(search, next, added->before);
		if (outcome != MAY_GO_ON)
			return outcome;
		next = MAX(next, added->before);
		fit = line_fit(search, &added->line, &added->pieces);
		outcome = fit <= FITS_NONE ? fit : line_follow(search, &added->line, fit);
		if (outcome != MAY_GO_ON)
			return outcome;
	}
	return lines_follow(search, next, entry->first_line + entry->n_lines);
}

static int chain_follow(struct search *search, uint32_t chain)
{
	struct visit *visit = &search->visits[chain];
	const bool some_left_the_caller = search->some_return;
	int outcome;

	if (visit->when == search->excerpt->dirty.count)
		return visit->outcome;
	*visit = (struct visit){ search->excerpt->dirty.count, MAY_GO_ON };
	search->some_return = false;
	outcome = rules_follow(search, chain);
	search->some_return = some_left_the_caller;
	TRY(outcome);
	return visit->outcome = outcome;
}

/* Returns the min_result for a change just before line @before, and sets .first_line. */
static uint32_t min_result_find(struct search *search, enum family family, uint32_t before)
{
	enum {
		LINES_BACK_MAX = 256 /* a lower min_result is safe, and lines are slow to read */
	};
	const uint32_t first = search->image->chains.at[search->chain].first_line;

	for (uint32_t line = before;
	     family != FAMILY_OTHER && line > first && before - line < LINES_BACK_MAX; line--) {
		search->first_line = line;
		if (search->image->lines.at[line - 1].min_result[family])
			return search->image->lines.at[line - 1].min_result[family];
	}
	search->first_line = first;
	return 0;
}

/* For an index that has no calls. */
static void narrow_by_callers(const struct image *image, uint32_t chain, struct region *region)
{
	for (int depth = 0; depth < JUMP_DEPTH_MAX && image->chains.at[chain].caller != NO_CHAIN;
	     depth++) {
		const struct indexed_chain *entry = &image->chains.at[chain];
		const struct region calling =
			region_unpack(&image->lines.at[entry->calling_line].region);

		region_narrow(region, &calling);
		chain = entry->caller;
	}
}

/* Marks a region for a change just before line @before of search->chain. */
static int families_mark_dirty(struct search *search, struct region region, uint32_t before)
{
	struct excerpt *excerpt = search->excerpt;

	for (enum family family = 0; family < FAMILIES; family++) {
		search->region = region_of_family(family);
		if (!region_narrow(&search->region, &region))
			continue;
		if (excerpt->dirty.count == DIRTY_REGIONS_MAX)
			return -EAGAIN;
		TRY(vec_push(&excerpt->arena, &excerpt->dirty,
			     (struct dirty_region){ search->region,
						    min_result_find(search, family, before) }));
		TRY(bases_follow(search));
	}
	return 0;
}

static bool narrow_by_call(const struct image *image, uint32_t number, struct region *region)
{
	const struct indexed_call *call = &image->calls.at[number];
	const struct region calling = region_unpack(&image->lines.at[call->line].region);

	if (call->side < SIDES) {
		region->families &= call->families;
		region_narrow_side(region, call->side, call->key);
	}
	return region_narrow(region, &calling);
}

/* Splits the region by the image's ways into @chain, if there are no more than @most. A way through
 * an added jump needs no region, since the jump has its own. */
static int callers_mark_dirty(struct search *search, struct region region, uint32_t chain,
			      uint32_t before, uint32_t most, int depth)
{
	const uint32_t first = search->first_caller[chain];
	uint32_t count = 0;

	for (uint32_t call = first; call && count <= most; call = search->next_caller[call - 1]) {
		struct region narrowed = region;

		count += narrow_by_call(search->image, call - 1, &narrowed);
		search->work += LINE_WORK;
	}
	if (!first || count > most || depth == JUMP_DEPTH_MAX || search->work > WORK_MAX)
		return families_mark_dirty(search, region, before);
	for (uint32_t call = first; count && call; call = search->next_caller[call - 1]) {
		struct region narrowed = region;

		if (narrow_by_call(search->image, call - 1, &narrowed))
			TRY(callers_mark_dirty(search, narrowed,
					       search->image->calls.at[call - 1].chain, before,
					       most / count, depth + 1));
	}
	return 0;
}

static int region_mark_dirty(struct search *search, struct region region, uint32_t chain,
			     uint32_t before)
{
	const struct journal *journal = search->journal;
	const size_t n_changes =
		journal->rules.count + journal->deleted.count + journal->elements.count / 2;

	search->chain = chain;
	if (!search->image->calls.count)
		narrow_by_callers(search->image, chain, &region);
	return callers_mark_dirty(search, region, chain, before,
				  MIN(DIRTY_REGIONS_MAX / 2 / (n_changes + 1) + 1, CALLERS_MAX), 0);
}

static int values_mark_dirty(struct search *search, uint32_t line, enum side side,
			     struct values values)
{
	const struct region whole = region_unpack(&search->image->lines.at[line].region);
	const uint32_t chain = values.count ? indexed_chain_of(search->image, line) : 0;

	vec_for_each(range, &values) {
		struct region region = whole;

		if (side == SIDES)
			return region_mark_dirty(search, whole, chain, line);
		if (region_narrow_side(&region, side, *range))
			TRY(region_mark_dirty(search, region, chain, line));
	}
	return 0;
}

/* Marks the dirty regions of all changes. An added rule's whole region is dirty already, so changes
 * to its sets add nothing. */
static int changes_mark_dirty(struct search *search)
{
	const struct image *image = search->image;

	vec_for_each(added, &search->journal->rules)
		for (uint32_t i = 0; i < added->pieces.count; i++)
			TRY(region_mark_dirty(search, region_unpack(&added->pieces.at[i]),
					      added->chain, added->before));
	vec_for_each(line, &search->journal->deleted) {
		struct region region = region_unpack(&image->lines.at[*line].region);

		region.families &= ~image->lines.at[*line].erasable;
		TRY(region_mark_dirty(search, region, indexed_chain_of(image, *line), *line));
	}
	for (size_t i = 0; search->journal->elements.count && i < image->set_users.count; i++) {
		const uint32_t number = image->set_users.at[i];
		const struct line *line = &image->lines.at[number];

		for (const struct set_use *use = line->use; use < line->use + line->n_uses; use++) {
			TRY(values_mark_dirty(search, number, use->side,
					      search->sets[use->set].came));
			TRY(values_mark_dirty(search, number, use->side,
					      search->sets[use->set].went));
		}
	}
	return 0;
}

static int set_view_fill(struct search *search, uint32_t set)
{
	struct arena *arena = &search->excerpt->arena;
	struct set_view *view = &search->sets[set];
	struct values fresh, gone;

	TRY(journal_elements(search->journal, set, ELEMENT_NEW, arena, &fresh));
	TRY(journal_elements(search->journal, set, ELEMENT_GONE, arena, &gone));
	TRY(values_unite(arena, fresh.at, fresh.count, &fresh));
	TRY(values_unite(arena, gone.at, gone.count, &gone));
	view->came = fresh;
	view->went = gone;
	TRY(values_subtract(arena, &view->came, gone));
	return values_subtract(arena, &view->went, fresh);
}

static int set_take_in_bulk(struct search *search, uint32_t set)
{
	struct arena *arena = &search->excerpt->arena;
	const struct set_view *view = &search->sets[set];
	struct bulk *bulk = &search->excerpt->sets[set].bulk;
	VEC(struct range) toggled = { 0 };

	vec_for_each(range, &view->came)
		TRY(vec_push(arena, &toggled, *range));
	vec_for_each(range, &view->went)
		TRY(vec_push(arena, &toggled, *range));
	*bulk = (struct bulk){ search->image, set };
	return values_unite(arena, toggled.at, toggled.count, &bulk->toggled);
}

static bool has_ipv4_keys(const struct search *search, uint32_t set)
{
	static const char *const types[] = { "type ipv4_addr\n", "typeof ip saddr\n",
					     "typeof ip daddr\n" };
	const struct word text = outline_set(search->outline, set)->text;

	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		if (memmem(text.at, text.length, types[i], strlen(types[i])))
			return true;
	return false;
}

static int set_take(struct search *search, uint32_t set, size_t *total)
{
	struct arena *arena = &search->excerpt->arena;
	struct set_view *view = &search->sets[set];
	VEC(struct range) all = { 0 };
	size_t count = 0;

	view->needed.count = range_list_normalise(view->needed.at, view->needed.count);
	vec_for_each(range, &view->needed)
		count += indexed_overlapping(search->image, set, *range).count;
	if (count > BULK_ELEMENTS_MIN && count > view->needed.count && has_ipv4_keys(search, set))
		return set_take_in_bulk(search, set);
	*total += count;
	if (*total > EXCERPT_ELEMENTS_MAX)
		return -EAGAIN;
	vec_for_each(range, &view->needed) {
		struct values values;

		TRY(set_values(search, set, *range, arena, &values));
		vec_for_each(value, &values)
			TRY(vec_push(arena, &all, *value));
	}
	search->excerpt->sets[set].values = (struct values){ all.at, all.count };
	return 0;
}

static int chains_link(struct search *search)
{
	struct arena *arena = &search->excerpt->arena;
	const struct image *image = search->image;

	search->first_caller = arena_new(arena, uint32_t, image->chains.count + 1);
	search->next_caller = arena_new(arena, uint32_t, image->calls.count + 1);
	search->excerpt->is_called = arena_new(arena, uint8_t, image->calls.count / NBBY + 1);
	if (!search->first_caller || !search->next_caller || !search->excerpt->is_called)
		return -ENOMEM;
	for (uint32_t i = 0; i < image->calls.count; i++) {
		const uint32_t target = image->calls.at[i].target;

		if (target == NO_CHAIN)
			continue;
		search->next_caller[i] = search->first_caller[target];
		search->first_caller[target] = i + 1;
	}
	for (uint32_t i = 0; i < image->chains.count; i++)
		if (outline_chain(search->outline, i)->is_base)
			TRY(vec_push(arena, &search->bases, i));
	return 0;
}

int excerpt_find(struct excerpt *excerpt, const struct journal *journal, const struct image *image,
		 struct outline *outline)
{
	struct arena *arena = &excerpt->arena;
	struct search search = { excerpt,
				 journal,
				 image,
				 outline,
				 .sets = arena_new(arena, struct set_view, image->sets.count + 1),
				 arena_new(arena, uint8_t, image->lines.count / NBBY + 1),
				 arena_new(arena, uint8_t, image->lines.count / NBBY + 1),
				 arena_new(arena, struct visit, image->chains.count + 1) };
	size_t n_elements = 0;

	excerpt->sets = arena_new(arena, struct set_excerpt, image->sets.count + 1);
	if (!search.sets || !search.is_deleted || !search.is_taken || !search.visits ||
	    !excerpt->sets)
		return -ENOMEM;
	vec_for_each(line, &journal->deleted)
		setbit(search.is_deleted, *line);
	TRY(chains_link(&search));
	for (uint32_t set = 0; set < image->sets.count; set++)
		if (image->sets.at[set].words_per_end)
			TRY(set_view_fill(&search, set));
	TRY(changes_mark_dirty(&search));
	for (uint32_t set = 0; set < image->sets.count; set++)
		TRY(set_take(&search, set, &n_elements));
	if (excerpt->lines.count)
		qsort(excerpt->lines.at, excerpt->lines.count, sizeof(uint32_t), u32_order);
	return 0;
}

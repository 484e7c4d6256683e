/* The elements of sets and maps: reading them, ordering them, and finding overlaps. */
#include "compiler/model/elements.h"
#include "compiler/base/overlay.h"
#include "compiler/formats/nft/parser.h"
#include "compiler/formats/print/value.h"
#include "compiler/model/origins.h"

/* Concatenated ranges are compared in pairs only if no field separates them. This limits such a
 * group. */
#define TANGLE_MAX 20000

static struct domain key_domain(const struct set *set, unsigned int i)
{
	if (set->by_typeof)
		return domain_of(&set->key_fields[i]);
	return (struct domain){ set->key_types[i], value_types[set->key_types[i]].width_bits };
}

static int parse_element_options(struct parser *p, const struct set *set, struct element_data *data)
{
	while (peek(p)->kind == TOKEN_WORD) {
		struct word comment;

		if (take_word(p, "timeout")) {
			if (at_word(p, "never"))
				return fail_unsupported(p, peek(p)->place, "'timeout never'",
							"put the element in a set with no timeout");
			TRY(parse_duration(p, &data->timeout_ms));
		} else if (take_word(p, "expires")) {
			TRY(parse_duration(p, &data->expires_ms));
		} else if (take_word(p, "comment")) {
			TRY(parse_comment_text(p, &comment));
			TRY(keep_word(p, comment, &data->comment));
		} else if (!set->name && at_word(p, "counter")) {
			return fail_unsupported(p, peek(p)->place, "a counter for each element",
						"write a rule for each value");
		} else if (take_word(p, "counter")) {
			TRY(parse_counter_figures(p));
		} else {
			return refuse_known(p, IN_SET);
		}
	}
	return 0;
}

/* Gives the last element its data, and all before it empty data if they had none. */
static int attach_data(struct parser *p, struct set *set, struct element_data data)
{
	while (set->data.count + 1 < set_count(set))
		TRY(builder_push(&p->builder, &set->data, (struct element_data){ 0 }));
	return builder_push(&p->builder, &set->data, data);
}

/* The "#" comment after the element that has just been read. */
static struct word trailing_comment(struct parser *p)
{
	const struct token *next = peek(p);
	const char *at = next->comment ?: next->kind == ',' ? next->text.at + 1 : "";

	at += strspn(at, " \t");
	if (*at != '#')
		return word_of("");
	at += strspn(at, "# \t");
	return (struct word){ at, strcspn(at, "\n") };
}

/* An update's elements are additions, and a policy that is read back has its origins already. */
static int note_origin(struct parser *p, struct set *set, struct place place, const char *comment)
{
	if (!set->name || p->updating || p->from_kernel ||
	    !origins_add(&p->policy->arena, &set->origins, element_at(set, set_count(set) - 1),
			 set->n_keys, place, comment ? word_of(comment) : trailing_comment(p)))
		return 0;
	return diag_no_memory(p->lexer.diag);
}

static int parse_element(struct parser *p, void *context)
{
	const struct place place = peek(p)->place;
	struct element_data data = { 0 };
	struct value_shape shape = { 0 };
	struct set *set = context;

	for (unsigned int i = 0; i < set->n_keys; i++) {
		struct range range;

		if (i && !take_word(p, "."))
			return expected(p, "'.' and the next part of the element",
					"give a value for each field, with spaces around the dots");
		TRY(parse_range(p, key_domain(set, i), &range, &shape));
		TRY(builder_push(&p->builder, &set->elements, range));
	}
	set->interval |= !set->name && shape.spans;
	TRY(parse_element_options(p, set, &data));
	if (set->is_map && !take_if(p, ':'))
		return expected(p, "':' and a verdict",
				"an element of a map looks like 22 : accept");
	if (set->is_map)
		TRY(parse_verdict(p, &data.verdict));
	TRY(note_origin(p, set, place, data.comment));
	if (set->is_map || set->data.count || data.timeout_ms || data.expires_ms || data.comment)
		return attach_data(p, set, data);
	return 0;
}

struct map_reading {
	struct set *set;
	bool has_default;
	struct element_data otherwise;
};

static int parse_map_element(struct parser *p, void *context)
{
	struct map_reading *map = context;

	if (peek(p)->kind != '*')
		return parse_element(p, map->set);
	if (map->has_default)
		return parser_fail(p, "the map has '*' twice" HELP "remove one of them");
	map->has_default = true;
	take(p);
	if (!take_if(p, ':'))
		return expected(p, "':' and a verdict", "write * : drop");
	return parse_verdict(p, &map->otherwise.verdict);
}

static int add_gap(struct parser *p, const struct map_reading *map, struct range gap)
{
	TRY(builder_push(&p->builder, &map->set->elements, gap));
	return attach_data(p, map->set, map->otherwise);
}

/* Gives the verdict of '*' to every value that the settled map lacks. */
static int fill_gaps(struct parser *p, const struct map_reading *map)
{
	const u128 top = low_bits(key_domain(map->set, 0).width_bits);
	u128 next = 0;

	map->set->interval = true;
	for (size_t i = 0, count = set_count(map->set); i < count; i++) {
		const struct range element = *element_at(map->set, i);

		if (next < element.lo)
			TRY(add_gap(p, map, (struct range){ next, element.lo - 1 }));
		if (element.hi == top)
			return 0;
		next = element.hi + 1;
	}
	return add_gap(p, map, (struct range){ next, top });
}

int parse_anonymous_elements(struct parser *p, struct set *set)
{
	struct map_reading map = { set };

	if (!set->is_map || set->n_keys > 1 || type_is_interface(set->key_types[0]))
		TRY(parse_elements(p, set));
	else
		TRY(parse_one_or_list(p, parse_map_element, &map));
	TRY(elements_settle(p, set));
	if (!map.has_default)
		return 0;
	TRY(fill_gaps(p, &map));
	return elements_settle(p, set);
}

int parse_elements(struct parser *p, struct set *set)
{
	if (peek(p)->kind != '{')
		return expected(p, "'{'", "write the elements as { a, b }");
	return parse_one_or_list(p, parse_element, set);
}

struct ordering {
	const struct set *set;
	unsigned int first_key;
};

/* Equal elements keep their order, so the first one's data wins. */
static int by_element(const void *left, const void *right, void *context)
{
	const struct ordering *ordering = context;
	const struct set *set = ordering->set;
	uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;
	unsigned int first = ordering->first_key;

	return element_compare(element_at(set, a) + first, element_at(set, b) + first, set->n_keys - first) ?:
		       (a > b) - (a < b);
}

/* @other is the element that @element overlaps, or NULL if it is a range in a set of values. */
static int bad_element(struct parser *p, const struct set *set, const struct range *element,
		       const struct range *other)
{
	AUTO_TEXT struct text shown = { 0 };

	element_print(&shown, set, element);
	if (other) {
		text_add(&shown, " and ");
		element_print(&shown, set, other);
	}
	if (other && set->name)
		text_printf(&shown, " overlap in set '%s'", set->name);
	if (shown.failed)
		return diag_no_memory(p->lexer.diag);
	if (!other)
		return parser_fail_at(
			p, set->place, "set '%s' takes single values, but holds %s" HELP "%s",
			set->name, shown.at,
			set->dynamic ? "put it into a second set, with 'flags interval'" :
				       "add 'flags interval' to the set");
	return parser_fail_at(
		p, set->place, "%s%s" HELP "%s", shown.at, set->name ? "" : " overlap",
		set->is_map || set->n_keys > 1 || set->auto_merge ? "remove one, or narrow it" :
								    "add 'auto-merge' to the set");
}

/* The kernel lets concatenated ranges overlap. */
static int overlapping(struct parser *p, const struct set *set, const struct range *a,
		       const struct range *b)
{
	const int status = bad_element(p, set, a, b);

	return set->n_keys > 1 && set->interval ? excuse(p, status) : status;
}

static int check_pairs(struct parser *p, const struct set *set, const uint32_t *group, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		const struct range *a = element_at(set, group[i]);

		for (size_t j = i + 1; j < count; j++) {
			const struct range *b = element_at(set, group[j]);

			if (b[set->n_keys - 1].lo > a[set->n_keys - 1].hi)
				break;
			if (elements_overlap(a, b, set->n_keys))
				return overlapping(p, set, a, b);
			if (j - i > TANGLE_MAX)
				return excuse(
					p,
					parser_fail_at(
						p, set->place,
						"more than the limit of %d elements have ranges that cross in every field" HELP
						"split the set",
						TANGLE_MAX));
		}
	}
	return 0;
}

/* Splits @group at each gap between its ranges in field @key, and checks each part on the next
 * field. */
static int check_disjoint(struct parser *p, const struct set *set, uint32_t *group, size_t count,
			  unsigned int key)
{
	if (count < 2)
		return 0;
	if (key == set->n_keys)
		return check_pairs(p, set, group, count);
	qsort_r(group, count, sizeof(*group), by_element, &(struct ordering){ set, key });
	for (size_t first = 0, end; first < count; first = end) {
		u128 reach = element_at(set, group[first])[key].hi;

		for (end = first + 1; end < count && element_at(set, group[end])[key].lo <= reach;
		     end++)
			reach = MAX(reach, element_at(set, group[end])[key].hi);
		TRY(check_disjoint(p, set, group + first, end - first, key + 1));
	}
	return 0;
}

/* Fills @indexes with the old positions. */
static int sort_with_data(struct arena *scratch, struct set *set, uint32_t *indexes)
{
	size_t count = set_count(set), size = set->n_keys * sizeof(struct range);
	struct element_data *data = arena_new(scratch, struct element_data, set->data.count + 1);
	struct range *ranges = arena_alloc(scratch, count, size);

	if (!ranges || !data)
		return -ENOMEM;
	for (size_t i = 0; i < count; i++)
		indexes[i] = i;
	qsort_r(indexes, count, sizeof(*indexes), by_element, &(struct ordering){ set, 0 });
	for (size_t i = 0; i < count; i++)
		memcpy(ranges + i * set->n_keys, element_at(set, indexes[i]), size);
	for (size_t i = 0; i < set->data.count; i++)
		data[i] = set->data.at[indexes[i]];
	memcpy(set->elements.at, ranges, count * size);
	if (set->data.count)
		memcpy(set->data.at, data, count * sizeof(*data));
	return 0;
}

/* Merges element @next into element @last, if possible. If some elements expire, each keeps its own
 * time, so only equal ones merge. */
static bool absorb(struct set *set, size_t last, size_t next, bool some_expire)
{
	const struct element_data *data = set->data.count ? set->data.at : NULL;
	struct range *kept = &set->elements.at[last * set->n_keys];
	const struct range *element = element_at(set, next);

	if (data && (data[last].verdict.kind != data[next].verdict.kind ||
		     data[last].verdict.chain != data[next].verdict.chain))
		return false;
	if (!element_compare(kept, element, set->n_keys))
		return true;
	if (!set->auto_merge || set->n_keys > 1 || some_expire ||
	    (element->lo > kept->hi && element->lo - 1 != kept->hi) ||
	    (data && data[last].timeout_ms != data[next].timeout_ms))
		return false;
	kept->hi = MAX(kept->hi, element->hi);
	return true;
}

static int drop_repeats(struct parser *p, struct set *set)
{
	const bool some_expire = set->kept_live || some_element_expires(set);
	size_t kept = 0, count = set_count(set);

	for (size_t i = 0; i < count; i++) {
		const struct range *element = element_at(set, i);

		for (unsigned int key = 0; !set->interval && key < set->n_keys; key++)
			if (element[key].lo != element[key].hi)
				return bad_element(p, set, element, NULL);
		if (set->data.count && (set->data.at[i].timeout_ms || set->data.at[i].expires_ms) &&
		    !set->has_timeouts && !set->kept_live)
			return parser_fail_at(
				p, set->place,
				"an element has a timeout, but its set takes none" HELP "%s",
				set->is_map ? "remove it, or use a named set with 'flags timeout'" :
					      "use a named set with 'flags timeout'");
		if (kept && absorb(set, kept - 1, i, some_expire))
			continue;
		if (kept && elements_overlap(element_at(set, kept - 1), element, set->n_keys))
			return overlapping(p, set, element_at(set, kept - 1), element);
		if (set->data.count)
			set->data.at[kept] = set->data.at[i];
		for (unsigned int key = 0; key < set->n_keys; key++)
			set->elements.at[kept * set->n_keys + key] = element[key];
		kept++;
	}
	set->elements.count = kept * set->n_keys;
	set->data.count = MIN(set->data.count, kept);
	return 0;
}

/* Gives each value to the element that lasts longest of those that hold it. */
static int overlaps_cut(struct set *set, struct arena *arena, struct arena *scratch)
{
	const struct set old = *set;
	struct ranked_ranges pieces = { 0 };

	for (size_t i = 0; i < old.elements.count; i++)
		TRY(vec_push(scratch, &pieces,
			     (struct ranked_range){ old.elements.at[i],
						    element_life_ms(&old, i) ?: UINT64_MAX, i }));
	TRY(ranges_overlay(&pieces, scratch));
	memset(&set->elements, 0, sizeof(set->elements));
	memset(&set->data, 0, sizeof(set->data));
	vec_for_each(piece, &pieces) {
		TRY(vec_push(arena, &set->elements, piece->range));
		if (old.data.count)
			TRY(vec_push(arena, &set->data, old.data.at[piece->owner]));
	}
	return 0;
}

int elements_settle(struct parser *p, struct set *set)
{
	AUTO_ARENA struct arena scratch = { 0 };
	uint32_t *indexes = NULL;

	if (!set->elements.count)
		return 0;
	if (set->n_keys == 1 && set->interval && set->auto_merge && !set->is_map &&
	    (set->kept_live || some_element_expires(set))) {
		if (overlaps_cut(set, &p->policy->arena, &scratch))
			return diag_no_memory(p->lexer.diag);
	} else if (set->n_keys == 1 && !set->data.count) {
		range_list_sort(set->elements.at, set->elements.count);
	} else {
		indexes = arena_new(&scratch, uint32_t, set_count(set));
		if (!indexes || sort_with_data(&scratch, set, indexes))
			return diag_no_memory(p->lexer.diag);
	}
	TRY(drop_repeats(p, set));
	if (set->size && set_count(set) > set->size)
		return parser_fail_at(p, set->place,
				      "set '%s' has %zu elements, but size %u" HELP
				      "raise the size, or leave it out",
				      set->name, set_count(set), set->size);
	if (!indexes || set->n_keys == 1 || !set->interval)
		return 0;
	for (size_t i = 0; i < set_count(set); i++)
		indexes[i] = i;
	return check_disjoint(p, set, indexes, set_count(set), 0);
}

/* Says whether a named set holds a key, and which entries of which files put it there. */
#include "compiler/emit/statement_parts.h"
#include "compiler/formats/print/print.h"
#include "compiler/formats/print/value.h"
#include "compiler/formats/vocabulary.h"
#include "compiler/model/elements.h"
#include "compiler/model/origins.h"
#include "loader/commit/elements.h"
#include "loader/explain/explainer.h"

#define ENTRIES_MAX 100

/* The best of the elements that share a value with a key. */
struct element_search {
	const struct set *set;
	const struct range *key;
	bool is_found, covers;
	struct range parts[SET_KEYS_MAX];
	struct element live; /* zero unless it is in a dynset */
	size_t index;	     /* in the set, or NO_INDEX if it is in a dynset */
};

static bool element_covers(const struct range *element, const struct range *key,
			   unsigned int n_keys)
{
	for (unsigned int i = 0; i < n_keys; i++)
		if (element[i].lo > key[i].lo || element[i].hi < key[i].hi)
			return false;
	return true;
}

static bool outlasts(const struct element *a, const struct element *b)
{
	return a->expires_ns - 1 > b->expires_ns - 1;
}

/* Prefers one that covers the key, and of those the one that stays longest. */
static void element_offer(struct element_search *search, const struct range *parts,
			  const struct element *live, size_t index)
{
	const unsigned int n_keys = search->set->n_keys;
	bool covers;

	if (!elements_overlap(parts, search->key, n_keys))
		return;
	covers = element_covers(parts, search->key, n_keys);
	if (search->is_found &&
	    (covers == search->covers ? !outlasts(live, &search->live) : !covers))
		return;
	memcpy(search->parts, parts, n_keys * sizeof(*parts));
	search->is_found = true;
	search->covers = covers;
	search->live = *live;
	search->index = index;
}

static int live_offer(void *context, const struct element_key *key, const struct element *element)
{
	struct element_search *search = context;
	struct range parts[SET_KEYS_MAX];

	element_decode(search->set, key, parts);
	element_offer(search, parts, element, NO_INDEX);
	return 0;
}

static struct element_search element_find(const struct xdpcls_explainer *explainer,
					  const struct set *set, const struct range *key)
{
	const struct image *image = explainer->image;
	const struct image_dynset *dynset =
		set->name ? image_dynset_find(image, set_identity(&explainer->policy, set)) : NULL;
	struct element_search search = { set, key };

	if (dynset)
		host_machine_visit(explainer->machine, dynset - image->dynsets.at, live_offer,
				   &search);
	for (size_t i = 0; !dynset && i < set_count(set); i++)
		element_offer(&search, element_at(set, i), &(struct element){ 0 }, i);
	return search;
}

/* Copies @text to the inquiry's arena, and frees it. */
static const char *text_keep(struct inquiry *inquiry, struct text *text)
{
	const char *kept =
		text->failed ? NULL : arena_strndup(&inquiry->arena, text->at, text->length);

	inquiry->lacks_memory |= !kept;
	text_free(text);
	return kept;
}

static const char *element_text(struct inquiry *inquiry, const struct set *set,
				const struct range *element)
{
	struct text text = { 0 };

	element_print(&text, set, element);
	return text_keep(inquiry, &text);
}

static int entries_find_for(struct xdpcls_membership *shown, struct inquiry *inquiry,
			    const struct element_search *search)
{
	const struct set *set = search->set;
	VEC(const struct xdpcls_entry *) entries = { 0 };
	struct range parts[SET_KEYS_MAX];

	for (struct origin_cursor at = { 0 };
	     entries.count < ENTRIES_MAX && origins_next(&set->origins, &at, parts, set->n_keys);) {
		struct xdpcls_entry *entry;

		if (!elements_overlap(parts, search->key, set->n_keys) ||
		    !elements_overlap(parts, search->parts, set->n_keys))
			continue;
		entry = arena_new(&inquiry->arena, struct xdpcls_entry, 1);
		/* NOLINTNEXTLINE(bugprone-sizeof-expression): the items are pointers */
		if (!entry || vec_push(&inquiry->arena, &entries, entry))
			return -ENOMEM;
		*entry = (struct xdpcls_entry){
			element_text(inquiry, set, parts), at.place.file, at.place.line,
			arena_strndup(&inquiry->arena, at.remark.at, at.remark.length)
		};
		if (!entry->remark)
			return -ENOMEM;
	}
	shown->entries = entries.at;
	shown->n_entries = entries.count;
	return 0;
}

static const char *added_by(const struct element_search *search)
{
	const struct set *set = search->set;

	if (search->index == NO_INDEX)
		return search->live.origin == FROM_PACKET  ? "packet" :
		       search->live.origin == FROM_COMMAND ? "command" :
							     NULL;
	for (size_t i = 0; i < set->added.count; i += set->n_keys)
		if (elements_overlap(&set->added.at[i], search->key, set->n_keys))
			return "command";
	return NULL;
}

static int element_describe(struct xdpcls_membership *shown, struct xdpcls_explainer *explainer,
			    const struct element_search *search)
{
	const struct set *set = search->set;
	const struct element *live = &search->live;
	struct text verdict = { 0 };

	shown->element = element_text(&explainer->inquiry, set, search->parts);
	shown->added_by = added_by(search);
	if (live->expires_ns)
		shown->expires_ms = howmany(live->expires_ns - explainer->now_ns, NS_PER_MS);
	shown->counts = search->index == NO_INDEX && set_has_counters(&explainer->policy, set);
	shown->packets = live->packets;
	shown->bytes = live->bytes;
	if (search->index < set->data.count)
		shown->comment = set->data.at[search->index].comment;
	if (search->index < set->data.count && set->is_map) {
		verdict_print(&verdict, &explainer->policy, &set->data.at[search->index].verdict);
		shown->verdict = text_keep(&explainer->inquiry, &verdict);
	}
	return shown->added_by ? 0 : entries_find_for(shown, &explainer->inquiry, search);
}

static int membership_push(struct memberships *list, struct xdpcls_explainer *explainer,
			   const struct element_search *search, const char *key, bool holds)
{
	struct inquiry *inquiry = &explainer->inquiry;
	const struct table *table = &explainer->policy.tables.at[search->set->table];
	struct xdpcls_membership *shown = arena_new(&inquiry->arena, struct xdpcls_membership, 1);

	/* NOLINTNEXTLINE(bugprone-sizeof-expression): the items are pointers */
	if (!shown || vec_push(&inquiry->arena, list, shown))
		return -ENOMEM;
	*shown = (struct xdpcls_membership){ symbol_name(family_symbols, table->family),
					     table->name, search->set->name, key, .holds = holds };
	if (search->is_found)
		TRY(element_describe(shown, explainer, search));
	return inquiry->lacks_memory ? -ENOMEM : 0;
}

/* The packet may have added or deleted the element since the rule looked. */
int membership_of_lookup(struct memberships *list, struct xdpcls_explainer *explainer,
			 const struct set *set, const struct range *key, bool holds)
{
	const struct element_search search =
		holds ? element_find(explainer, set, key) : (struct element_search){ set };

	return membership_push(list, explainer, &search,
			       element_text(&explainer->inquiry, set, key), holds);
}

static bool set_search_address(struct element_search *search,
			       const struct xdpcls_explainer *explainer, enum value_type type,
			       u128 address, struct range *key)
{
	const struct set *set = search->set;

	for (unsigned int part = 0; !search->is_found && part < set->n_keys; part++) {
		if (set->key_types[part] != type)
			continue;
		for (unsigned int i = 0; i < set->n_keys; i++)
			key[i] = i == part ? (struct range){ address, address } :
					     (struct range){ 0, ~(u128)0 };
		*search = element_find(explainer, set, key);
	}
	return search->is_found;
}

int memberships_of_address(struct memberships *list, struct xdpcls_explainer *explainer,
			   enum value_type type, u128 address, bool *holders)
{
	struct text text = { 0 };
	const char *written;

	value_print(&text, type, address);
	written = text_keep(&explainer->inquiry, &text);
	vec_for_each(set, &explainer->policy.sets) {
		struct element_search search = { set };
		struct range key[SET_KEYS_MAX];

		if (!set_search_address(&search, explainer, type, address, key))
			continue;
		holders[set - explainer->policy.sets.at] = true;
		if (set->name)
			TRY(membership_push(list, explainer, &search, written, true));
	}
	return 0;
}

int xdpcls_explain_element(struct xdpcls_explainer *explainer, const char *name,
			   const char *element, struct xdpcls_memberships *found,
			   struct xdpcls_diag *diag)
{
	struct memberships list = { 0 };
	int refusal = 0;

	inquiry_clear(&explainer->inquiry);
	vec_for_each(set, &explainer->policy.sets) {
		struct range key[SET_KEYS_MAX];
		struct element_search search;
		int status;

		if (!set->name || strcmp(set->name, name) != 0)
			continue;
		/* Tables of both families often have a set of one name. */
		status = element_parse(key, &explainer->policy, set, element, &diag->inner);
		refusal = status ?: refusal;
		if (status == -EINVAL)
			continue;
		TRY(status);
		search = element_find(explainer, set, key);
		if (membership_push(&list, explainer, &search,
				    element_text(&explainer->inquiry, set, key), search.covers))
			return diag_no_memory(&diag->inner);
	}
	*found = (struct xdpcls_memberships){ list.at, list.count };
	if (list.count)
		return 0;
	return refusal ?:
			 diag_fail(&diag->inner, -EINVAL,
				   "the policy has no set '%s'" HELP
				   "'xdpcls list sets' shows its sets",
				   name);
}

/* Turns a block list into a policy of its own, with a set and a rule for each family, or into the
 * elements of a set in another policy. */
#include "compiler/formats/allowance.h"
#include "compiler/formats/blocklist/blocklist.h"
#include "compiler/formats/builder.h"
#include "compiler/formats/decode.h"
#include "compiler/formats/format.h"
#include "compiler/formats/other_kinds.h"

/* Merges overlapping ranges. Adjacent ones stay separate, unless the set has auto-merge. */
static void join_overlaps(struct set *set)
{
	struct range *ranges = set->elements.at;
	size_t last = 0;

	if (set->auto_merge || !set->elements.count) {
		set->elements.count = range_list_normalise(ranges, set->elements.count);
		return;
	}
	range_list_sort(ranges, set->elements.count);
	for (size_t i = 1; i < set->elements.count; i++) {
		if (ranges[i].lo <= ranges[last].hi)
			ranges[last].hi = MAX(ranges[last].hi, ranges[i].hi);
		else
			ranges[++last] = ranges[i];
	}
	set->elements.count = last + 1;
}

static int add_family(struct builder *builder, const struct blocklist *list, bool ipv6,
		      enum verdict verdict)
{
	const struct blocklist_family *family = &list->families[ipv6];
	const struct term lookup = { .kind = TERM_IN_SET, .set = builder->policy->sets.count };
	struct set set = {
		.name = ipv6 ? "listed6" : "listed4",
		.place = { list->place.file, family->first_line },
		.n_keys = 1,
		.key_types = { ipv6 ? TYPE_IPV6_ADDR : TYPE_IPV4_ADDR },
		.interval = true,
		.auto_merge = true,
		.elements = { family->ranges.at, family->ranges.count, family->ranges.room },
		.origins = family->origins,
	};

	if (!set.elements.count)
		return 0;
	join_overlaps(&set);
	TRY(builder_push(builder, &builder->policy->sets, set));
	rule_begin(builder, set.place);
	TRY(rule_add_test(builder, operand_of(ipv6 ? FIELD_IP6_SADDR : FIELD_IP_SADDR), lookup));
	TRY(rule_add_term(builder, (struct term){ .kind = TERM_VERDICT, .verdict = verdict }));
	return rule_end(builder);
}

static int read_list(const struct policy *policy, struct blocklist *list, const struct source *text)
{
	const int status = blocklist_read(list, text);

	return allowance_explain(policy, status, list->place, list->diag);
}

static int read_as_policy(struct policy *policy, const struct source *source,
			  const struct read_options *options, struct diag *diag)
{
	struct blocklist list = { .arena = &policy->arena, .diag = diag, .options = options->list };
	struct builder builder = { .policy = policy, .diag = diag };
	const enum verdict verdict = options->action ?: VERDICT_DROP;
	bool ipv6_first;

	TRY(read_list(policy, &list, source));
	TRY(builder_begin_bare_list(&builder, (struct place){ source->name, 1 }));
	ipv6_first = list.families[1].first_line < list.families[0].first_line;
	TRY(add_family(&builder, &list, ipv6_first, verdict));
	return add_family(&builder, &list, !ipv6_first, verdict);
}

const struct format format_blocklist = {
	.name = "list",
	.recognise = blocklist_recognise,
	.read = read_as_policy,
};

int blocklist_check_set(const struct set *set, struct diag *diag)
{
	if (set->is_map || set->n_keys != 1 ||
	    (set->key_types[0] != TYPE_IPV4_ADDR && set->key_types[0] != TYPE_IPV6_ADDR))
		return diag_fail_at(diag, set->place,
				    "a list cannot fill '%s', which is not a set of addresses" HELP
				    "name a set of type ipv4_addr or ipv6_addr",
				    set->name);
	return 0;
}

static int check_fillable(const struct set *set, struct diag *diag)
{
	TRY(blocklist_check_set(set, diag));
	vec_for_each(data, &set->data)
		if (data->timeout_ms || data->expires_ms)
			return diag_fail_at(
				diag, set->place,
				"a list cannot fill set '%s', whose elements have timeouts of their own" HELP
				"give the list a set of its own",
				set->name);
	return 0;
}

int blocklist_append(struct policy *policy, struct set *set, const struct blocklist *list)
{
	const bool ipv6 = set->key_types[0] == TYPE_IPV6_ADDR;
	const struct blocklist_family *taken = &list->families[ipv6],
				      *left = &list->families[!ipv6];

	TRY(check_fillable(set, list->diag));
	vec_for_each(range, &taken->ranges) {
		if (range->lo != range->hi && !set->interval && set->dynamic)
			return diag_fail_at(
				list->diag, set->place,
				"%s has prefixes or ranges, which the dynamic set '%s' cannot hold" HELP
				"give the list a set of its own",
				list->place.file, set->name);
		set->interval |= range->lo != range->hi;
		if (vec_push(&policy->arena, &set->elements, *range))
			return diag_no_memory(list->diag);
	}
	if (origins_append(&policy->arena, &set->origins, &taken->origins))
		return diag_no_memory(list->diag);
	set->data.count = 0; /* only comments */
	join_overlaps(set);
	if (set->size && set->elements.count > set->size)
		return diag_fail_at(list->diag, set->place,
				    "with %s, set '%s' has %zu elements, and its size is %u" HELP
				    "raise the size, or leave it out",
				    list->place.file, set->name, set->elements.count, set->size);
	if (left->ranges.count)
		diag_warn(
			list->diag, &(struct place){ list->place.file, left->first_line },
			"set '%s' is for IPv%d: it took %zu of the entries, and left %zu of IPv%d" HELP
			"give the same file to a second set, of type ipv%d_addr",
			set->name, ipv6 ? 6 : 4, taken->ranges.count, left->ranges.count,
			ipv6 ? 4 : 6, ipv6 ? 4 : 6);
	return 0;
}

static bool is_named(const struct set *set, struct word name)
{
	return set->name && strlen(set->name) == name.length &&
	       !memcmp(set->name, name.at, name.length);
}

static int check_declared(const struct policy *policy, struct word name, struct diag *diag)
{
	struct suggestion suggestion = { .typed = name };

	vec_for_each(set, &policy->sets) {
		if (is_named(set, name))
			return 0;
		if (set->name)
			suggestion_offer(&suggestion, set->name);
	}
	if (suggestion.best)
		return diag_fail(diag, -EINVAL,
				 "--set names '%.*s', and the rules have no such set" HELP
				 "did you mean '%s'?",
				 WORD_ARG(name), suggestion.best);
	return diag_fail(diag, -EINVAL,
			 "--set names '%.*s', and the rules have no such set" HELP
			 "declare it: set %.*s { type ipv4_addr; flags interval; }",
			 WORD_ARG(name), WORD_ARG(name));
}

int blocklist_load(struct blocklist *list, const char *path)
{
	AUTO_SOURCE struct source source = { 0 };
	struct source text;

	TRY(source_load(&source, path, list->diag));
	text = source;
	list->place = (struct place){ source.name };
	if (mmdb_recognise(&source))
		return blocklist_read(list, &source);
	TRY(source_decode(&text, list->arena, list->diag));
	return other_kinds_explain(
		&text, source_refuse_markup(&text, list->diag) ?: blocklist_read(list, &text),
		list->diag);
}

int blocklist_fill_set(struct policy *policy, const char *assignment,
		       const struct list_options *options, struct diag *diag)
{
	const struct word name = { assignment, strcspn(assignment, "=") };
	AUTO_ARENA struct arena scratch = { policy->arena.budget };
	struct blocklist list = { &scratch, diag, *options, name, .place.file = assignment };
	int status;

	if (!name.length || !assignment[name.length] || !assignment[name.length + 1])
		return diag_fail(diag, -EINVAL,
				 "--set takes NAME=FILE, not '%s'" HELP
				 "write, for example, --set blocked=drop.txt",
				 assignment);
	TRY(check_declared(policy, name, diag));
	status = blocklist_load(&list, assignment + name.length + 1);
	TRY(allowance_explain(policy, status, list.place, diag));
	vec_for_each(set, &policy->sets)
		if (is_named(set, name))
			TRY(blocklist_append(policy, set, &list));
	return 0;
}

#include "compiler/lower/interfaces.h"

#include "compiler/key/operands.h"

#define CLASSES_MAX IIF_UNCOVERED

/* The last byte of a name is always 0. Setting it to 1 marks a prefix: the names that begin with it
 * and have no class of their own. */
#define AND_OTHERS 1

static int add_member(struct interfaces *interfaces, struct arena *arena, u128 member)
{
	return vec_push(arena, &interfaces->members, (struct range){ member, member });
}

/* Adjacent wildcards may have been merged, so a range may split into several prefixes. */
static int add_range(struct interfaces *interfaces, struct arena *arena, struct range range)
{
	for (;;) {
		unsigned int length = 0;
		char name[IFNAME_BYTES + 1];
		u128 rest = low_bits(8 * IFNAME_BYTES);

		for (; (range.lo & rest) || (range.lo | rest) > range.hi; length++)
			rest >>= 8;
		ifname_of_value(range.lo, name);
		if (strlen(name) < IFNAME_BYTES && ifname_value(name, strlen(name)) == range.lo)
			TRY(add_member(interfaces, arena,
				       range.lo | (strlen(name) == length ? AND_OTHERS : 0)));
		if ((range.lo | rest) == range.hi)
			return 0;
		range.lo = (range.lo | rest) + 1;
	}
}

static int add_match(struct interfaces *interfaces, struct arena *arena, const struct lists *lists,
		     const struct match *match, const struct rule *rule, struct diag *diag)
{
	for (unsigned int key = 0; key < match->n_keys; key++) {
		const struct operand *operand = term_operand(lists->policy, match->term, key);

		if (!operand_is_interface(operand))
			continue;
		for (size_t i = key; i < match->values.count; i += match->n_keys) {
			if (operand->field == FIELD_META_IIF &&
			    match->values.at[i].hi <= UINT32_MAX)
				return diag_fail_at(
					diag, rule->place,
					"an interface index means another interface on each machine and boot" HELP
					"write the interface's name");
			if (add_range(interfaces, arena, match->values.at[i]))
				return diag_no_memory(diag);
		}
	}
	return 0;
}

static int add_devices(struct interfaces *interfaces, struct arena *arena,
		       const struct chain *chain, struct diag *diag)
{
	vec_for_each(device, &chain->devices) {
		size_t length = strlen(*device);

		if (!length || length >= IF_NAMESIZE)
			return diag_fail_at(diag, chain->place,
					    "'%s' cannot be the name of an interface" HELP
					    "a name has 1 to %d characters",
					    *device, IF_NAMESIZE - 1);
		if (add_member(interfaces, arena, ifname_value(*device, length)))
			return diag_no_memory(diag);
	}
	return 0;
}

static int make_classes(struct interfaces *interfaces, struct arena *arena)
{
	size_t count = 0;

	range_list_sort(interfaces->members.at, interfaces->members.count);
	vec_for_each(member, &interfaces->members) {
		struct image_interface class = { .is_prefix = member->lo & AND_OTHERS };
		char name[IFNAME_BYTES + 1];

		if (!member->lo || (count && interfaces->members.at[count - 1].lo == member->lo))
			continue;
		ifname_of_value(member->lo, name);
		memcpy(class.name, name, IF_NAMESIZE - 1);
		TRY(vec_push(arena, &interfaces->classes, class));
		interfaces->members.at[count++] = *member;
	}
	interfaces->members.count = count;
	return 0;
}

static void cover(struct interfaces *interfaces, const struct chain *chain)
{
	vec_for_each(device, &chain->devices) {
		uint32_t class = interfaces_class_of(interfaces, *device);

		interfaces->classes.at[class].covered = true;
		if (!interfaces->default_class)
			interfaces->default_class = class;
	}
	if (!chain->devices.count)
		vec_for_each(class, &interfaces->classes)
			class->covered = true;
}

static bool names_interfaces(const struct policy *policy)
{
	vec_for_each(operand, &policy->operands)
		if (operand_is_interface(operand))
			return true;
	return false;
}

static int add_rules(struct interfaces *interfaces, struct arena *arena, const struct reach *reach,
		     const struct lists *lists, struct diag *diag)
{
	vec_for_each(rule, &reach->rules) {
		for_each_term(term, lists->policy, *rule) {
			for (uint32_t i = 0; i < term_count_matches(lists, term); i++) {
				const struct match match = term_match(lists, term, i);

				TRY(add_match(interfaces, arena, lists, &match, *rule, diag));
			}
		}
	}
	return 0;
}

int interfaces_find(struct interfaces *interfaces, struct arena *arena, const struct scope *scope,
		    const struct lists *lists, struct diag *diag)
{
	if (add_member(interfaces, arena, AND_OTHERS))
		return diag_no_memory(diag);
	vec_for_each(base, &scope->bases)
		TRY(add_devices(interfaces, arena, base->chain, diag));
	if (names_interfaces(lists->policy))
		TRY(add_rules(interfaces, arena, &scope->reach, lists, diag));
	if (make_classes(interfaces, arena))
		return diag_no_memory(diag);
	if (interfaces->classes.count > CLASSES_MAX)
		return diag_fail(diag, -E2BIG,
				 "the policy names more than %u interfaces" HELP
				 "match them by a prefix, as in: iifname \"eth*\"",
				 CLASSES_MAX - 1);
	/* Go in file order, so that the first device named becomes the default. */
	vec_for_each(chain, &lists->policy->chains)
		if (scope_has(scope, chain))
			cover(interfaces, chain);
	interfaces->classes.at[0].covered |= !scope->bases.count;
	return 0;
}

/* How many classes come before @name. */
static size_t classes_below(const struct interfaces *interfaces, u128 name)
{
	size_t first = 0, end = interfaces->members.count;

	while (first < end) {
		size_t middle = (first + end) / 2;

		if (interfaces->members.at[middle].lo < name)
			first = middle + 1;
		else
			end = middle;
	}
	return first;
}

bool interfaces_classify(const struct interfaces *interfaces, struct range *range)
{
	size_t first = classes_below(interfaces, range->lo);
	size_t end = range->hi + 1 ? classes_below(interfaces, range->hi + 1) :
				     interfaces->members.count;

	*range = (struct range){ first, end - 1 };
	return first < end;
}

uint32_t interfaces_class_of(const struct interfaces *interfaces, const char *device)
{
	return classes_below(interfaces, ifname_value(device, strlen(device)));
}

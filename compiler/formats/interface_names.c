#include "compiler/formats/interface_names.h"

#include "compiler/base/controls.h"

static int check_name(const char *name, struct place place, struct diag *diag)
{
	size_t length;

	if (control_find(name, strlen(name), &length) == strlen(name))
		return 0;
	return diag_fail_at(diag, place,
			    "the interface name \"%s\" has a control character" HELP
			    "retype it, or match the start of the name, as in iifname \"eth*\"",
			    name);
}

static int check_range(struct range range, struct place place, struct diag *diag)
{
	char name[IFNAME_BYTES + 1];

	ifname_of_value(range.lo, name);
	return check_name(name, place, diag);
}

static int check_rule(const struct policy *policy, const struct rule *rule, struct diag *diag)
{
	for (uint32_t i = 0; i < rule->terms.count; i++) {
		const struct term *term = &policy->terms.at[rule->terms.first + i];

		if (term->kind == TERM_FWD)
			TRY(check_name(policy->strings.at[term->string], rule->place, diag));
		if (term->kind != TERM_MATCH ||
		    !type_is_interface(fields[term_operand(policy, term, 0)->field].type))
			continue;
		for (uint32_t j = 0; j < term->ranges.count; j++)
			TRY(check_range(policy->ranges.at[term->ranges.first + j], rule->place,
					diag));
	}
	return 0;
}

int interface_names_check(const struct policy *policy, struct diag *diag)
{
	vec_for_each(chain, &policy->chains) {
		vec_for_each(device, &chain->devices)
			TRY(check_name(*device, chain->place, diag));
		vec_for_each(rule, &chain->rules)
			TRY(check_rule(policy, rule, diag));
	}
	vec_for_each(set, &policy->sets)
		for (size_t key = 0; key < set->n_keys; key++)
			for (size_t i = key;
			     type_is_interface(set->key_types[key]) && i < set->elements.count;
			     i += set->n_keys)
				TRY(check_range(set->elements.at[i], set->place, diag));
	return 0;
}

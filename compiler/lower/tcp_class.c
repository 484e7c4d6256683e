#include "compiler/lower/tcp_class.h"

/* Splits in place each class that @match divides. The half that agrees with the class before it
 * goes first, as in a Gray code, so that runs join. */
static void refine(uint8_t classes[256], const struct match *match)
{
	bool holds[256], occurs[256][2] = { 0 }, side = false;
	uint8_t renumbered[256][2] = { 0 };
	unsigned int next = 0;

	for (int flags = 0; flags < 256; flags++) {
		holds[flags] = match_holds(match, flags);
		occurs[classes[flags]][holds[flags]] = true;
	}
	for (int old = 0; old < 256; old++) {
		if (occurs[old][side])
			renumbered[old][side] = next++;
		if (occurs[old][!side]) {
			side = !side;
			renumbered[old][side] = next++;
		}
	}
	for (int flags = 0; flags < 256; flags++)
		classes[flags] = renumbered[classes[flags]][holds[flags]];
}

static void refine_by_term(uint8_t classes[256], const struct lists *lists, const struct term *term)
{
	for (uint32_t i = 0; i < term_count_matches(lists, term); i++) {
		struct match match;

		if (term_operand(lists->policy, term, 0)->field != FIELD_TCP_FLAGS)
			return;
		match = term_match(lists, term, i);
		if (match.n_keys == 1 && !match.is_live)
			refine(classes, &match);
	}
}

void tcp_classes_find(uint8_t classes[256], const struct lists *lists, const struct reach *reach)
{
	memset(classes, 0, 256);
	vec_for_each(rule, &reach->rules)
		for_each_term(term, lists->policy, *rule)
			refine_by_term(classes, lists, term);
}

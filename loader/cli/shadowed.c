/* Prints what a shadow has counted, for "status", "stats" and "top". */
#include "loader/cli/cli.h"

/* Leaves room for both sides in a line. */
#define RULE_TEXT_MAX 200

static bool rule_find(const struct xdpcls_image *image, const struct xdpcls_shadow_side *decision,
		      struct xdpcls_rule *rule)
{
	*rule = (struct xdpcls_rule){ .size = sizeof(*rule) };
	return decision->rule && image && xdpcls_image_rule(image, decision->rule, rule);
}

static void decision_describe(const struct xdpcls_image *image,
			      const struct xdpcls_shadow_side *decision, char *text, size_t size)
{
	const char *verdict = xdpcls_verdict_name(decision->verdict);
	struct xdpcls_rule rule;

	if (rule_find(image, decision, &rule))
		snprintf(text, size, "%s by rule %u (%.*s%s)", verdict, decision->rule,
			 rule.text_length > RULE_TEXT_MAX ? RULE_TEXT_MAX : (int)rule.text_length,
			 rule.text, rule.text_length > RULE_TEXT_MAX ? "..." : "");
	else if (!decision->chain)
		snprintf(text, size, "%s by earlier rules", verdict);
	else if (*decision->chain)
		snprintf(text, size, "%s by the policy of %s", verdict, decision->chain);
	else
		snprintf(text, size, "%s by no rule", verdict);
}

void difference_describe(const struct xdpcls_stats *stats,
			 const struct xdpcls_shadow_difference *difference, char *line, size_t size)
{
	char would[RULE_TEXT_MAX + 64], did[sizeof(would)];

	decision_describe(xdpcls_stats_shadow(stats)->image, &difference->shadow, would,
			  sizeof(would));
	decision_describe(xdpcls_stats_image(stats), &difference->in_force, did, sizeof(did));
	snprintf(line, size, "would %s, not %s", would, did);
}

static json_t *decision_json(const struct xdpcls_image *image,
			     const struct xdpcls_shadow_side *decision)
{
	struct xdpcls_rule rule;
	const bool has_rule = rule_find(image, decision, &rule);
	const char *chain = has_rule ? rule.chain : decision->chain;

	return json_pack("{ss so? so? so? so?}", "verdict", xdpcls_verdict_name(decision->verdict),
			 "rule", has_rule ? json_integer(decision->rule) : NULL, "line",
			 has_rule ? json_integer((json_int_t)rule.line) : NULL, "chain",
			 chain ? json_text(chain, strlen(chain)) : NULL, "text",
			 has_rule ? json_text(rule.text, rule.text_length) : NULL);
}

json_t *difference_json(const struct xdpcls_stats *stats,
			const struct xdpcls_shadow_difference *difference)
{
	return json_pack("{so so sI sI}", "shadow",
			 decision_json(xdpcls_stats_shadow(stats)->image, &difference->shadow),
			 "in_force",
			 decision_json(xdpcls_stats_image(stats), &difference->in_force), "packets",
			 (json_int_t)difference->count.packets, "bytes",
			 (json_int_t)difference->count.bytes);
}

static uint64_t rules_count(const struct xdpcls_shadow *shadow)
{
	struct xdpcls_image_info info = { .size = sizeof(info) };

	xdpcls_image_describe(shadow->image, &info);
	return info.rules;
}

void shadow_print(const struct xdpcls_shadow *shadow)
{
	const uint64_t rules = rules_count(shadow);

	printf("%" PRIu64 " rule%s, would decide %" PRIu64 " of %" PRIu64 " packets otherwise\n",
	       rules, rules == 1 ? "" : "s", shadow->differing.packets, shadow->compared.packets);
}

static json_t *count_json(struct xdpcls_count count)
{
	return json_pack("{sI sI}", "packets", (json_int_t)count.packets, "bytes",
			 (json_int_t)count.bytes);
}

json_t *shadow_json(const struct xdpcls_shadow *shadow, const struct xdpcls_stats *stats)
{
	json_t *differences;

	if (!shadow)
		return json_null();
	differences = stats ? json_array() : NULL;
	for (size_t i = 0; stats && i < shadow->n_differences; i++) {
		if (json_array_append_new(differences,
					  difference_json(stats, &shadow->differences[i]))) {
			json_decref(differences);
			return NULL;
		}
	}
	return json_pack("{sI so so so*}", "rules", (json_int_t)rules_count(shadow), "compared",
			 count_json(shadow->compared), "differing", count_json(shadow->differing),
			 "differences", differences);
}

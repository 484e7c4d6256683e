#include "loader/cli/report/diff.h"

void print_conditions(const struct xdpcls_outcome *outcome)
{
	for (size_t i = 0; i < outcome->conditions.count; i++)
		print_site("  depends on the limit or set at", outcome->conditions.at[i]);
}

static void print_change(const struct xdpcls_change *change)
{
	const bool is_old = *change->before->site->chain;

	if (change->kind == XDPCLS_CHANGE_STATE)
		printf("%s uses a limit or updates a set: ", is_old ? "no longer" : "now");
	else
		printf("%s -> %s: ", xdpcls_verdict_name(change->before->verdict),
		       xdpcls_verdict_name(change->after->verdict));
	print_string(change->packet ?: "(no real packet was found, so there may be none)");
	putchar('\n');
	if (change->extent)
		printf("  within: %s\n", change->extent);
	if (change->kind == XDPCLS_CHANGE_MALFORMED) {
		puts("  malformed frames of this family, which no rule judges; --malformed accept passes them all");
	} else if (change->kind == XDPCLS_CHANGE_STATE) {
		print_site(is_old ? "old:" : "new:",
			   (is_old ? change->before : change->after)->site);
		puts("  so verdicts that depend on it may change for other packets");
	} else {
		print_site("old:", change->before->site);
		print_conditions(change->before);
		print_site("new:", change->after->site);
		print_conditions(change->after);
	}
}

void print_diff(const struct xdpcls_diff *diff, bool by_rule, bool of_prefilters, bool loses)
{
	for (size_t i = 0; i < diff->n_changes; i++)
		print_change(diff->changes[i]);
	if (diff->n_changes)
		printf("%s%zu class%s of packets change%s",
		       diff->has_more_changes ? "more than " : "", diff->n_changes,
		       diff->n_changes == 1 ? "" : "es", diff->n_changes == 1 ? "s" : "");
	else if (loses)
		fputs("the rules agree, but elements that were added at run time would go", stdout);
	else
		printf("%s: every packet gets the same verdict%s",
		       of_prefilters ? "the prefilters are equal" : "equal",
		       by_rule ? " from the same rule" : "");
	for (size_t i = 0; i < diff->n_interfaces; i++) {
		fputs(i ? ", " : " on ", stdout);
		print_string(diff->interfaces[i]);
	}
	puts(diff->has_more_changes ? "; --limit lists more" : "");
	if (of_prefilters)
		puts("only the prefilters were compared; the firewalls may differ in what those leave to them");
}

json_t *json_of_outcome(const struct xdpcls_outcome *outcome)
{
	return json_pack("{ss? so so}", "verdict",
			 outcome->verdict ? xdpcls_verdict_name(outcome->verdict) : NULL, "by",
			 json_of_site(outcome->site), "depends_on",
			 json_of_sites(outcome->conditions));
}

json_t *json_of_diff(const struct xdpcls_diff *diff, bool of_prefilters, bool loses)
{
	json_t *changes = json_array(), *interfaces = json_array();
	int failed = 0;

	for (size_t i = 0; i < diff->n_changes; i++) {
		const struct xdpcls_change *change = diff->changes[i];

		failed |= json_array_append_new(changes,
						json_pack("{ss so so so so}", "kind",
							  xdpcls_change_kind_name(change->kind),
							  "packet", json_of_string(change->packet),
							  "within", json_of_string(change->extent),
							  "old", json_of_outcome(change->before),
							  "new", json_of_outcome(change->after)));
	}
	for (size_t i = 0; i < diff->n_interfaces; i++)
		failed |= json_array_append_new(interfaces, json_of_string(diff->interfaces[i]));
	return json_pack("{so sb so sb so}", "equal",
			 failed ? NULL : json_boolean(!diff->n_changes && !loses),
			 "only_prefilters", of_prefilters, "interfaces", interfaces, "more_changes",
			 diff->has_more_changes, "changes", changes);
}

/* Implements diff and minimize. Minimize uses a diff to prove that it changed no verdict. */
#include "loader/analysis/analysis.h"

struct diff_report {
	struct xdpcls_diff public; /* must be first */
	struct changes changes;
};

const char *xdpcls_change_kind_name(enum xdpcls_change_kind kind)
{
	static const char *const names[] = { "verdict", "state", "malformed" };

	return kind - 1u < ARRAY_SIZE(names) ? names[kind - 1] : "unknown";
}

static int publish_change(const struct xdpcls_change **public, struct arena *arena,
			  struct publisher publishers[2], const struct change *change)
{
	struct xdpcls_change *made = arena_new(arena, struct xdpcls_change, 1);
	struct xdpcls_outcome *outcomes = arena_new(arena, struct xdpcls_outcome, 2);

	if (!made || !outcomes)
		return -ENOMEM;
	*made = (struct xdpcls_change){ XDPCLS_CHANGE_VERDICT + change->kind, &outcomes[0],
					&outcomes[1], change->packet, change->extent };
	*public = made;
	for (int side = 0; side < 2; side++)
		TRY(outcome_publish(&outcomes[side], &publishers[side], &change->sides[side]));
	return 0;
}

static int publish(struct diff_report *report, const struct analysis *analysis)
{
	struct changes *changes = &report->changes;
	struct publisher publishers[] = { { &changes->arena, analysis->flows[0].policy },
					  { &changes->arena, analysis->flows[1].policy } };
	const struct xdpcls_change **list =
		arena_new(&changes->arena, const struct xdpcls_change *, changes->list.count + 1);
	const char **names = arena_new(&changes->arena, const char *, analysis->devices.count + 1);

	if (!list || !names)
		return -ENOMEM;
	report->public = (struct xdpcls_diff){ list, changes->list.count, names,
					       analysis->devices.count, changes->has_more };
	for (size_t i = 0; i < analysis->devices.count; i++) {
		names[i] = arena_strndup(&changes->arena, analysis->devices.at[i],
					 strlen(analysis->devices.at[i]));
		if (!names[i])
			return -ENOMEM;
	}
	for (size_t i = 0; i < changes->list.count; i++)
		TRY(publish_change(&list[i], &changes->arena, publishers, &changes->list.at[i]));
	return 0;
}

/* Someone who has just edited a rule could take "equal" to mean that the edit was missed. */
static void tell_of_unlike_rules(const struct changes *changes, bool by_rule, struct diag *diag)
{
	const struct rule *rule = changes->first_unlike[1] ?: changes->first_unlike[0];

	if (!rule || changes->list.count)
		return;
	if (by_rule)
		diag_warn(
			diag, &rule->place,
			"the rules differ, first here, but each decides the same packets as before");
	else
		diag_warn(diag, &rule->place,
			  "the rules differ, first here, but no verdict does" HELP
			  "--by-rule lists the packets that another rule now decides");
}

static int compare(struct diff_report *report, const struct xdpcls_rules *before,
		   const struct xdpcls_rules *after, const struct xdpcls_analysis_opts *opts,
		   struct diag *diag)
{
	AUTO_INQUIRY struct analysis_run *analysis_run = NULL;

	TRY(inquiry_start(&analysis_run, before, after,
			  (struct analysis_options){ .open_sets = OPEN_LIVE_SETS }, opts, diag));
	TRY(analysis_diff(&analysis_run->analysis, &report->changes,
			  analysis_run->opts.max_listed));
	tell_of_unlike_rules(&report->changes, analysis_run->opts.by_rule, diag);
	return publish(report, &analysis_run->analysis) ? diag_no_memory(diag) : 0;
}

int xdpcls_rules_diff(struct xdpcls_diff **diff, const struct xdpcls_rules *before,
		      const struct xdpcls_rules *after, const struct xdpcls_analysis_opts *opts,
		      struct xdpcls_diag *diag)
{
	struct diff_report *report = calloc(1, sizeof(*report));
	int status;

	if (!report)
		return diag_no_memory(&diag->inner);
	status = compare(report, before, after, opts, &diag->inner);
	*diff = &report->public;
	if (status)
		xdpcls_diff_free(TAKE_PTR(*diff));
	return status;
}

void xdpcls_diff_free(struct xdpcls_diff *diff)
{
	if (diff)
		arena_free(&((struct diff_report *)diff)->changes.arena);
	free(diff);
}

static int find_spare(bool *is_spare, const struct xdpcls_rules *rules,
		      const struct xdpcls_analysis_opts *opts, struct diag *diag)
{
	AUTO_INQUIRY struct analysis_run *analysis_run = NULL;

	/* The result may go back to nftables, which tells more states apart than a lookup. */
	TRY(inquiry_start(&analysis_run, rules, NULL,
			  (struct analysis_options){ .open_sets = OPEN_LIVE_OR_EMPTY_SETS,
						     .any_state = true },
			  opts, diag));
	if (analysis_run->opts.iif || analysis_run->opts.by_rule)
		return diag_fail(diag, -EINVAL, "minimizing takes neither .iif nor .by_rule");
	return analysis_find_spare_rules(&analysis_run->analysis,
					 analysis_run->opts.ignore_counters, is_spare);
}

static int prove_equal(const struct xdpcls_image *image, const struct xdpcls_rules *rules,
		       const struct xdpcls_analysis_opts *opts, struct xdpcls_diag *diag)
{
	struct xdpcls_rules *written = NULL;
	struct xdpcls_diff *diff = NULL;
	int status = xdpcls_rules_of_image(&written, image, diag);

	status = status ?: xdpcls_rules_diff(&diff, rules, written, opts, diag);
	if (!status && diff->n_changes)
		status = diag_fail(
			&diag->inner, -EINVAL,
			"the smaller policy could not be proved equal, so nothing is written" HELP
			"leave out --minimize");
	xdpcls_diff_free(diff);
	xdpcls_rules_free(written);
	return status;
}

static int minimize(struct xdpcls_image *image, uint64_t *n_removed,
		    const struct xdpcls_rules *rules, const struct xdpcls_analysis_opts *opts,
		    struct xdpcls_diag *diag)
{
	const __auto_type warn = diag->inner.warn;
	AUTO_ARENA struct arena scratch = { 0 };
	bool *is_spare = arena_new(&scratch, bool, rules->policy.n_rules + 1);
	struct policy least;

	if (!is_spare)
		return diag_no_memory(&diag->inner);
	TRY(find_spare(is_spare, rules, opts, &diag->inner));
	*n_removed = 0;
	for (uint32_t number = 1; number <= rules->policy.n_rules; number++)
		*n_removed += is_spare[number];
	if (policy_without(&least, &scratch, &rules->policy, is_spare))
		return diag_no_memory(&diag->inner);
	/* What follows would repeat the warnings. */
	diag->inner.warn = NULL;
	const int status = policy_compile(&least, &rules->options, &image->inner, &diag->inner) ?:
				   prove_equal(image, rules, opts, diag);
	diag->inner.warn = warn;
	return status;
}

int xdpcls_minimize(struct xdpcls_image **image, uint64_t *n_removed,
		    const struct xdpcls_rules *rules, const struct xdpcls_analysis_opts *opts,
		    struct xdpcls_diag *diag)
{
	int status;

	*image = calloc(1, sizeof(**image));
	if (!*image)
		return diag_no_memory(&diag->inner);
	status = minimize(*image, n_removed, rules, opts, diag);
	if (status)
		xdpcls_image_free(TAKE_PTR(*image));
	return status;
}

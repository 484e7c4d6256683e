/* Turns the findings of a check into messages. */
#include "compiler/model/conntrack.h"
#include "compiler/packet/packet.h"
#include "compiler/scope/support.h"
#include "loader/analysis/analysis.h"

struct check_report {
	struct xdpcls_check public; /* must be first */
	struct findings findings;
};

const char *xdpcls_finding_kind_name(enum xdpcls_finding_kind kind)
{
	static const char *const names[] = { "impossible", "shadowed",	   "redundant", "conflict",
					     "lockout",	   "unused-chain", "undecided" };

	return kind - 1u < ARRAY_SIZE(names) ? names[kind - 1] : "unknown";
}

static const char *shadowed_message(const struct finding *finding)
{
	if (finding->causes.count == 1)
		return finding->is_overruled ?
			       "never matches: an earlier rule gives all its packets another verdict" :
			       "never matches: an earlier rule takes all its packets";
	return finding->is_overruled ?
		       "never matches: earlier rules together take all its packets, and give some another verdict" :
		       "never matches: earlier rules together take all its packets";
}

static const char *message_of(const struct finding *finding)
{
	switch (finding->kind) {
	case FINDING_IMPOSSIBLE:
		if (finding->needs_invalid)
			return "never matches here: " INVALID_CAUSE;
		return finding->causes.count ?
			       "never matches: no packet that comes this way fits it" :
			       "never matches: no packet that reaches the rules can fit it";
	case FINDING_SHADOWED:
		return shadowed_message(finding);
	case FINDING_REDUNDANT:
		if (finding->is_catch_all)
			return "this last rule only spells out what would happen without it";
		return finding->causes.count ?
			       "changes no verdict: its packets get the same one without it" :
			       "changes no verdict: its packets go on as they would without it";
	case FINDING_CONFLICT:
		return "an earlier rule gives some of its packets another verdict";
	case FINDING_LOCKOUT:
		return finding->lockout->harm;
	case FINDING_UNUSED_CHAIN:
		return "no rule jumps to this chain, so its rules never match";
	default:
		return "nothing is known of this rule, since its analysis reached a limit";
	}
}

static bool tests_state(const struct policy *policy, const struct rule *rule)
{
	for_each_term(term, policy, rule)
		if (term_reads_conntrack(policy, term))
			return true;
	return false;
}

static const char *help_for(const struct policy *policy, const struct finding *finding)
{
	if (finding->needs_invalid)
		return INVALID_CURE;
	if (finding->kind == FINDING_IMPOSSIBLE && tests_state(policy, finding->site.rule))
		return "to a lookup, " PACKET_STATES;
	if (finding->lockout)
		return finding->lockout->cure;
	if (finding->kind == FINDING_UNDECIDED)
		return "raise --max-memory";
	if (finding->has_effect)
		return "it does count, log or limit packets, and that would go with it";
	return finding->is_overruled ? "if it is meant as an exception, move it up" : NULL;
}

static int publish_finding(struct xdpcls_finding *public, struct publisher *publisher,
			   const struct finding *finding)
{
	*public = (struct xdpcls_finding){
		.kind = XDPCLS_FINDING_IMPOSSIBLE + finding->kind,
		.message = message_of(finding),
		.help = help_for(publisher->policy, finding),
		.packet = finding->packet,
		.topic = finding->lockout ? finding->lockout->name : NULL,
		.has_effect = finding->has_effect,
		.is_advice = finding->lockout ? finding->lockout->is_advice :
						finding->is_catch_all || finding->needs_invalid,
	};
	TRY(site_publish(&public->site, publisher, finding->site));
	return sites_publish(&public->causes, publisher, finding->causes.at, finding->causes.count);
}

static int publish(struct check_report *report, const struct flow *flow)
{
	struct findings *findings = &report->findings;
	struct publisher publisher = { &findings->arena, flow->policy };
	const size_t count = findings->list.count;
	struct xdpcls_finding *made = arena_new(&findings->arena, struct xdpcls_finding, count + 1);
	const struct xdpcls_finding **list =
		arena_new(&findings->arena, const struct xdpcls_finding *, count + 1);

	if (!made || !list)
		return -ENOMEM;
	report->public = (struct xdpcls_check){ list, count, 0, findings->has_more_conflicts };
	for (uint32_t number = 1; number <= flow->policy->n_rules; number++)
		report->public.n_rules += flow->first_visit[number] != NO_INDEX;
	for (size_t i = 0; i < count; i++) {
		list[i] = &made[i];
		TRY(publish_finding(&made[i], &publisher, &findings->list.at[i]));
	}
	return 0;
}

static int check_rules(struct check_report *report, const struct xdpcls_rules *rules,
		       const struct xdpcls_analysis_opts *opts, struct diag *diag)
{
	AUTO_INQUIRY struct analysis_run *analysis_run = NULL;

	TRY(inquiry_start(&analysis_run, rules, NULL,
			  (struct analysis_options){ .open_sets = OPEN_LIVE_OR_EMPTY_SETS }, opts,
			  diag));
	TRY(analysis_check_rules(&analysis_run->analysis, &report->findings));
	if (analysis_run->opts.conflicts)
		TRY(analysis_find_conflicts(&analysis_run->analysis, &report->findings,
					    analysis_run->opts.max_listed));
	TRY(analysis_find_lockouts(&analysis_run->analysis, &report->findings));
	return publish(report, &analysis_run->analysis.flows[0]) ? diag_no_memory(diag) : 0;
}

int xdpcls_rules_check(struct xdpcls_check **check, const struct xdpcls_rules *rules,
		       const struct xdpcls_analysis_opts *opts, struct xdpcls_diag *diag)
{
	struct check_report *report = calloc(1, sizeof(*report));
	int status;

	if (!report)
		return diag_no_memory(&diag->inner);
	status = check_rules(report, rules, opts, &diag->inner);
	*check = &report->public;
	if (status)
		xdpcls_check_free(TAKE_PTR(*check));
	return status;
}

void xdpcls_check_free(struct xdpcls_check *check)
{
	if (check)
		arena_free(&((struct check_report *)check)->findings.arena);
	free(check);
}

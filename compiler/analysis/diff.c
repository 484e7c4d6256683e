/* Finds the classes of packets that two policies treat differently. A class is a pair of deciding
 * rules.
 *
 * A limit or live set that both policies have gives both the same unknown answer. That holds only
 * if the same packets reach it, so a packet that reaches it on one side only is also a change. */
#include "compiler/analysis/align.h"
#include "compiler/analysis/analysis.h"
#include "compiler/analysis/compare.h"
#include "compiler/formats/print/value.h"

struct differ {
	struct comparison comparison; /* must be first: its callbacks cast it */
	struct analysis *analysis;
	struct changes *changes;
	struct digest_map listed;
	size_t most;
};

static uint32_t *listing_of(struct differ *differ, const struct divergence *divergence)
{
	uintptr_t class[2][3] = { 0 };

	for (int side = 0; side < 2; side++) {
		const struct flow_step *step;

		if (divergence->steps[side] == NO_INDEX)
			continue;
		step = &differ->analysis->flows[side].steps.at[divergence->steps[side]];
		class[side][0] = (uintptr_t)step->chain;
		class[side][1] = step->rule ? step->rule->number : 0;
		class[side][2] = 1 + step->verdict;
	}
	return digest_map_at(&differ->changes->arena, &differ->listed,
			     digest_add(0, class, sizeof(class)));
}

static bool is_listed(struct comparison *comparison, const struct divergence *divergence)
{
	const uint32_t *listing = listing_of((struct differ *)comparison, divergence);

	return listing && *listing;
}

struct outcome outcome_of_found(struct search *search, const struct view *view, uint32_t step)
{
	const struct decision decision = search_decision(search, view, &search->found);
	struct outcome outcome = { 0 };

	outcome.site = site_of_step(view->flow, decision.named);
	outcome.verdict = view->flow->steps.at[step].verdict;
	for (unsigned int i = 0; i < decision.n_unknowns; i++)
		if (!i || view->flow->steps.at[decision.unknowns[i]].rule !=
				  view->flow->steps.at[decision.unknowns[i - 1]].rule)
			outcome.conditions[outcome.n_conditions++] =
				site_of_step(view->flow, decision.unknowns[i]);
	return outcome;
}

static struct outcome outcome_of(struct search *search, const struct view *view,
				 const struct divergence *divergence, uint32_t step)
{
	if (!divergence->is_watched)
		return outcome_of_found(search, view, step);
	return step == NO_INDEX ? (struct outcome){ 0 } :
				  (struct outcome){ site_of_step(view->flow, step) };
}

static int list_parting(struct comparison *comparison, const struct divergence *divergence)
{
	struct differ *differ = (struct differ *)comparison;
	struct changes *changes = differ->changes;
	struct change change = { divergence->is_watched ? CHANGE_STATE : CHANGE_VERDICT };
	uint32_t *listing = listing_of(differ, divergence);

	if (!listing)
		return -ENOMEM;
	*listing = 1;
	changes->has_more = changes->list.count == differ->most;
	if (changes->has_more)
		return 1;
	TRY(search_example(comparison->search, &divergence->question, &changes->arena,
			   &change.packet));
	for (int side = 0; side < 2; side++)
		change.sides[side] = outcome_of(comparison->search, comparison->views[side],
						divergence, divergence->steps[side]);
	TRY(search_extent(comparison->search, &divergence->question, &changes->arena,
			  &change.extent));
	return vec_push(&changes->arena, &changes->list, change);
}

/* The interfaces on which a policy drops the malformed frames of a family. */
static bdd dropping_malformed(const struct flow *flow, enum family family)
{
	const bool judged = family == FAMILY_OTHER ? flow->scope.families :
						     flow->scope.families & FAMILY_BIT(family);

	return judged && flow->options->malformed != VERDICT_ACCEPT ? flow->interfaces : BDD_NONE;
}

static const char *malformed_example(struct differ *differ, enum family family)
{
	static const char *const frames[FAMILIES] = {
		"tcp 192.0.2.1:49152 > 198.51.100.7:80 ip version 5",
		"tcp [2001:db8::1]:49152 > [2001:db8::7]:80 ip6 version 5",
		"frame 020000000002020000000001810000018100000181000001",
	};
	struct search *search = &differ->analysis->search;
	const u128 name = point_read(&search->found, VAR_IIF, 8 * IFNAME_BYTES);
	AUTO_TEXT struct text text = { 0 };

	text_add(&text, frames[family]);
	if (space_reads_interface(&search->space)) {
		text_add(&text, " iifname ");
		range_print(&text, TYPE_IFNAME, (struct range){ name, name });
	}
	return text.failed ? NULL : arena_strndup(&differ->changes->arena, text.at, text.length);
}

static int compare_malformed(struct differ *differ, enum family family, int dropper)
{
	struct analysis *analysis = differ->analysis;
	struct changes *changes = differ->changes;
	const struct question question = { bdd_minus(
		&analysis->search.space.bdds, dropping_malformed(&analysis->flows[dropper], family),
		dropping_malformed(&analysis->flows[!dropper], family)) };
	const int found = search_answer(&analysis->search, &question);
	struct change change = { CHANGE_MALFORMED };

	if (found <= 0)
		return found;
	changes->has_more = changes->list.count == differ->most;
	if (changes->has_more)
		return 0;
	change.sides[dropper].verdict = VERDICT_DROP;
	change.sides[!dropper].verdict = VERDICT_ACCEPT;
	change.packet = malformed_example(differ, family);
	return change.packet ? vec_push(&changes->arena, &changes->list, change) : -ENOMEM;
}

static int compare_side(struct differ *differ, int side, const bool *is_paired)
{
	struct analysis *analysis = differ->analysis;
	const struct flow *flow = &analysis->flows[side];
	struct bdds *bdds = &analysis->search.space.bdds;

	for (uint32_t at = 0; at < flow->steps.count && !differ->changes->has_more; at++) {
		const struct question question = question_of_step(&analysis->views[side], at);
		const uint32_t mark = bdds->count;
		int status;

		if (is_paired[at] || !step_matters(&flow->steps.at[at]))
			continue;
		if (!differ->changes->first_unlike[side])
			differ->changes->first_unlike[side] = flow->steps.at[at].rule;
		search_advance(&analysis->search, at + (side ? analysis->flows[0].steps.count : 0));
		status = search_answer(&analysis->search, &question);
		if (status > 0)
			status = compare_at(&differ->comparison, side, at);
		bdds_release(bdds, mark);
		if (status < 0)
			return analysis_explain(analysis, status,
						site_place(site_of_step(flow, at)));
	}
	return 0;
}

int analysis_diff(struct analysis *analysis, struct changes *changes, size_t most)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct alignment alignment;
	struct differ differ = { { &analysis->search,
				   { &analysis->views[0], &analysis->views[1] },
				   .watches_only_state = true,
				   is_listed,
				   list_parting },
				 analysis,
				 changes,
				 .most = most };

	if (flows_align(&alignment, &scratch, analysis->flows))
		return diag_no_memory(analysis->diag);
	for (int side = 0; side < 2; side++) {
		differ.comparison.twins[side] = alignment.twins[side];
		differ.comparison.unreached[side] = arena_new(&scratch, struct span_of_steps,
							      analysis->flows[side].steps.count);
		if (!differ.comparison.unreached[side])
			return diag_no_memory(analysis->diag);
	}
	analysis->search.progress.task = "comparing rules";
	analysis->search.progress.total =
		analysis->flows[0].steps.count + analysis->flows[1].steps.count;
	for (int side = 0; side < 2; side++)
		TRY(compare_side(&differ, side, alignment.is_paired[side]));
	for (int i = 0; i < 2 * FAMILIES && !changes->has_more; i++)
		TRY(analysis_explain(analysis, compare_malformed(&differ, i / 2, i % 2), NULL));
	return 0;
}

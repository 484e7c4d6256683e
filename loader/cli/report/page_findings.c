/* Writes the findings, grouped by kind, with the most severe first. */
#include <sys/param.h>

#include "loader/cli/report/page.h"

#define FINDINGS_LISTED 100 /* of each kind */
#define CAUSES_SHOWN 5
#define CAUSES_PLACED 20 /* those past CAUSES_SHOWN are given by their places alone */

static const struct group {
	enum xdpcls_finding_kind kind;
	bool is_advice;
	const char *tone, *heading;
} groups[] = {
	{ XDPCLS_FINDING_LOCKOUT, false, "grave", "Lock-out risks" },
	{ XDPCLS_FINDING_SHADOWED, false, "grave", "Shadowed rules" },
	{ XDPCLS_FINDING_IMPOSSIBLE, false, "grave", "Impossible rules" },
	{ XDPCLS_FINDING_UNDECIDED, false, "mild", "Undecided rules" },
	{ XDPCLS_FINDING_CONFLICT, false, "mild", "Partial conflicts" },
	{ XDPCLS_FINDING_REDUNDANT, false, "mild", "Redundant rules" },
	{ XDPCLS_FINDING_UNUSED_CHAIN, false, "mild", "Unused chains" },
	{ XDPCLS_FINDING_LOCKOUT, true, "calm", "Notes" },
	{ 0 },
};

static bool belongs(const struct xdpcls_finding *finding, const struct group *group)
{
	return finding->is_advice ? group->is_advice :
				    finding->kind == group->kind && !group->is_advice;
}

static size_t group_count(const struct xdpcls_check *check, const struct group *group)
{
	size_t count = 0;

	for (size_t i = 0; i < check->n_findings; i++)
		count += belongs(check->findings[i], group);
	return count;
}

static const char *group_id(const struct group *group)
{
	return group->is_advice ? "note" : xdpcls_finding_kind_name(group->kind);
}

size_t findings_count(const struct xdpcls_check *check, bool is_advice)
{
	size_t count = 0;

	for (size_t i = 0; i < check->n_findings; i++)
		count += check->findings[i]->is_advice == is_advice;
	return count;
}

static void write_causes(FILE *out, const struct xdpcls_finding *finding)
{
	const struct xdpcls_sites *causes = &finding->causes;

	if (!causes->count)
		return;
	html(out, "<dt>%s", finding->kind == XDPCLS_FINDING_REDUNDANT ? "Without it" : "Cause");
	for (size_t i = 0; i < MIN(causes->count, CAUSES_PLACED); i++) {
		if (i < CAUSES_SHOWN) {
			html(out, "<dd>");
			html_rule(out, causes->at[i]);
		} else {
			fputs(i == CAUSES_SHOWN ? "<dd class=aside>also " : ", ", out);
			html_place(out, causes->at[i]);
		}
	}
	if (causes->count > CAUSES_PLACED)
		html(out, " and %lu more", causes->count - CAUSES_PLACED);
}

static void write_finding(FILE *out, const struct xdpcls_finding *finding)
{
	html(out, "<article><h4>%s</h4><dl><dt>%s<dd>", finding->message,
	     finding->site->rule ? "Rule" : "Chain");
	html_rule(out, finding->site);
	write_causes(out, finding);
	if (finding->packet)
		html(out, "<dt>Packet<dd><code class=packet>%s</code>", finding->packet);
	if (finding->help)
		html(out, "<dt>Help<dd>%s", finding->help);
	html(out, "</dl></article>\n");
}

static void write_group(FILE *out, const struct xdpcls_check *check, const struct group *group)
{
	const size_t count = group_count(check, group), n_listed = MIN(count, FINDINGS_LISTED);

	if (!count)
		return;
	html(out, "<div class=%s id=%s><h3>%s <span class=count>%lu</span></h3>\n", group->tone,
	     group_id(group), group->heading, count);
	for (size_t i = 0, listed = 0; listed < n_listed; i++) {
		if (!belongs(check->findings[i], group))
			continue;
		html_fold(out, listed++, n_listed);
		write_finding(out, check->findings[i]);
	}
	html_fold_end(out, n_listed);
	if (count > n_listed)
		html(out,
		     "<p class=aside>Left out: %lu more. <code>xdpcls check</code> prints them all.</p>\n",
		     count - n_listed);
	if (group->kind == XDPCLS_FINDING_CONFLICT && check->has_more_conflicts)
		html(out,
		     "<p class=aside>There are further conflicts; <code>--limit</code> looks for more.</p>\n");
	if (group->kind == XDPCLS_FINDING_REDUNDANT && findings_count(check, false) > 1)
		html(out,
		     "<p class=aside>Each can go by itself. <code>xdpcls convert --minimize</code> removes those that can go together.</p>\n");
	html(out, "</div>\n");
}

void findings_write(const struct page *page)
{
	FILE *out = page->out;

	html(out, "<section id=findings><h2>Findings</h2>\n");
	if (!findings_count(page->check, false))
		html(out,
		     "<p>No faults: the check found no rule that never matches or changes nothing, and no lock-out risk.</p>\n");
	html(out, "<nav>");
	for (const struct group *group = groups; group->kind; group++)
		if (group_count(page->check, group))
			html(out, "<a class=%s href=\"#%s\">%s <b>%lu</b></a>", group->tone,
			     group_id(group), group->heading, group_count(page->check, group));
	html(out, "</nav>\n");
	for (const struct group *group = groups; group->kind; group++)
		write_group(out, page->check, group);
	if (!page->settings->conflicts)
		html(out,
		     "<p class=aside>Rules that overlap only in part are left out; <code>--conflicts</code> adds them.</p>\n");
	html(out, "</section>\n");
}

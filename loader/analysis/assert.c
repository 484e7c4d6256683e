/* Implements assert. */
#include "loader/analysis/analysis.h"

struct proof_report {
	struct xdpcls_proofs public; /* must be first */
	struct expectations expectations;
};

static int publish(const struct xdpcls_proof **public, struct publisher *publisher,
		   const struct expectation *expected, const struct breach *breach)
{
	struct xdpcls_proof *proof = arena_new(publisher->arena, struct xdpcls_proof, 1);
	struct xdpcls_outcome *outcome = arena_new(publisher->arena, struct xdpcls_outcome, 1);

	if (!proof || !outcome)
		return -ENOMEM;
	*proof = (struct xdpcls_proof){ expected->place.file, expected->text, breach->packet,
					breach->exists ? outcome : NULL, expected->place.line };
	*public = proof;
	return breach->exists ? outcome_publish(outcome, publisher, &breach->outcome) : 0;
}

static int prove_all(struct proof_report *report, struct xdpcls_rules *rules, const char *path,
		     const struct xdpcls_analysis_opts *opts, struct diag *diag)
{
	struct expectations *expectations = &report->expectations;
	struct publisher publisher = { &expectations->arena, &rules->policy };
	AUTO_INQUIRY struct analysis_run *analysis_run = NULL;
	AUTO_SOURCE struct source source = { 0 };
	const struct xdpcls_proof **list;

	TRY(source_load(&source, path, diag));
	TRY(expectations_read(expectations, &rules->policy, &source, diag));
	TRY(inquiry_start(&analysis_run, rules, NULL,
			  (struct analysis_options){ .open_sets = OPEN_UPDATED_SETS,
						     .expectations = expectations },
			  opts, diag));
	list = arena_new(publisher.arena, const struct xdpcls_proof *, expectations->list.count);
	if (!list)
		return diag_no_memory(diag);
	report->public = (struct xdpcls_proofs){ list, expectations->list.count };
	for (size_t i = 0; i < expectations->list.count; i++) {
		struct breach breach = { 0 };

		TRY(analysis_prove(&analysis_run->analysis, expectations, i, publisher.arena,
				   &breach));
		if (publish(&list[i], &publisher, &expectations->list.at[i], &breach))
			return diag_no_memory(diag);
	}
	return 0;
}

int xdpcls_rules_assert(struct xdpcls_proofs **proofs, struct xdpcls_rules *rules, const char *path,
			const struct xdpcls_analysis_opts *opts, struct xdpcls_diag *diag)
{
	struct proof_report *report = calloc(1, sizeof(*report));
	int status;

	if (!report)
		return diag_no_memory(&diag->inner);
	status = prove_all(report, rules, path, opts, &diag->inner);
	*proofs = &report->public;
	if (status)
		xdpcls_proofs_free(TAKE_PTR(*proofs));
	return status;
}

void xdpcls_proofs_free(struct xdpcls_proofs *proofs)
{
	if (proofs)
		arena_free(&((struct proof_report *)proofs)->expectations.arena);
	free(proofs);
}

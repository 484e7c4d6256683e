#include "loader/attach/upgrade.h"

#include "loader/attach/attach.h"
#include "loader/attach/dispatcher.h"
#include "loader/attach/netns.h"
#include "loader/instance/saved.h"

/* Noted meanwhile, so that whichever build comes next finishes the work. */
#define MIXED_BUILDS 1

struct takeover {
	struct session *session;
	bool is_partial; /* some interface keeps the other build's program */
};

static int renew_in_namespace(void *context, uint64_t netns UNUSED, const struct links *links,
			      struct diag *diag)
{
	struct takeover *takeover = context;

	vec_for_each(link, &links->all) {
		const int status =
			link->has_xdp ? attachment_renew(takeover->session, link, diag) : 0;
		struct diag why = { 0 };

		if (!status)
			continue;
		if (!dispatcher_explain(takeover->session, link, status, &why))
			return status;
		diag_warn(diag, NULL,
			  "%s follows the policy, but keeps the XDP program of another build: %s",
			  link->name, why.text);
		takeover->is_partial = true;
	}
	return 0;
}

/* Returns 1 if it is partial, so that the next command tries again. */
static int take_over(struct session *session, struct diag *diag)
{
	const struct stores stores = session_stores(session);
	struct takeover takeover = { session };
	struct terms terms;

	TRY(netns_visit_all(session, renew_in_namespace, &takeover, diag));
	stores_requeue(&stores, session->running ? &session->running->effects : NULL);
	terms = session_terms(session);
	if (terms.dormant) {
		terms.dormant = 0;
		TRY(session_set_terms(session, terms, diag));
	}
	return takeover.is_partial;
}

int takeover_if_due(struct session *session, struct diag *diag)
{
	const uint64_t ours = object_build();
	const bool is_unfinished = session_terms(session).dormant;
	uint64_t noted;
	int status = 0;

	TRY(saved_build_read(session, &noted, diag));
	if (noted == ours && !is_unfinished)
		return 0;
	if (noted || is_unfinished) {
		TRY(saved_build_write(session, MIXED_BUILDS, diag));
		status = take_over(session, diag);
	} else if (session->running) {
		/* The note was lost. Daily work goes on without the privilege to look. */
		status = take_over(session, diag);
		if (status == -EPERM)
			return 0;
	}
	TRY(status);
	return saved_build_write(session, status ? MIXED_BUILDS : ours, diag);
}

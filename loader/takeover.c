#include "loader/takeover.h"

#include "loader/attach.h"
#include "loader/netns.h"
#include "loader/saved.h"

/* Noted meanwhile, so that whichever build comes next finishes the work. */
#define MIXED_BUILDS 1

static int renew_in_namespace(void *session, uint64_t netns UNUSED, const struct links *links,
			      struct diag *diag)
{
	vec_for_each(link, &links->all)
		if (link->has_xdp)
			TRY(attachment_renew(session, link, diag));
	return 0;
}

static int take_over(struct session *session, struct diag *diag)
{
	const struct stores stores = session_stores(session);
	struct terms terms;

	TRY(saved_build_write(session, MIXED_BUILDS, diag));
	TRY(netns_visit_all(session, renew_in_namespace, session, diag));
	stores_requeue(&stores, session->running ? &session->running->effects : NULL);
	terms = session_terms(session);
	if (!terms.dormant)
		return 0;
	terms.dormant = 0;
	return session_set_terms(session, terms, diag);
}

int takeover_if_due(struct session *session, struct diag *diag)
{
	const uint64_t ours = object_build();
	uint64_t noted;

	TRY(saved_build_read(session, &noted, diag));
	if (noted || session_terms(session).dormant) {
		if (noted == ours && !session_terms(session).dormant)
			return 0;
		TRY(take_over(session, diag));
	}
	return saved_build_write(session, ours, diag);
}

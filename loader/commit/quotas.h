/* Reads and writes how much of each running quota is used. */
#pragma once

#include "compiler/lower/image_meta.h"
#include "loader/commit/transaction.h"

struct running_quota {
	struct quota *quota;
	const struct chain *chain; /* NULL if it has a name */
	const struct rule *rule;
	uint64_t identity; /* of its dynset */
	uint64_t id;	   /* the same, whatever its declaration gives as used */
	uint64_t used;	   /* may be more than it allows */
};

typedef int quota_visitor(void *context, const struct running_quota *running);

/* Visits the quotas of the whole policy, which @meta describes, until @visit fails. */
int quotas_visit(struct transaction *transaction, const struct image_meta *meta,
		 quota_visitor *visit, void *context, struct diag *diag);
int quota_set_used(const struct session *session, const struct running_quota *running,
		   uint64_t used, struct diag *diag);
/* Writes the present figures into the transaction's policy, which is then only fit to print. */
int quotas_show(struct transaction *transaction, struct diag *diag);

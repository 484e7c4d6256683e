/* DPDK's rte_acl, with its default build settings, on huge pages where the kernel gives them. */
#pragma once

#include "tests/bench/tape.h"
#include "tests/support/oracle/classbench_oracle.h"

#define ACL_BURST 64

struct rte_acl_ctx;

/* Returns NULL if the build runs out of memory. SIGALRM ends the process if it runs out of time. */
struct rte_acl_ctx *acl_build(const struct classbench_set *set, double *seconds);
/* The default is not the fastest on every processor. Tries each, and returns the winner's name. */
const char *acl_choose_method(struct rte_acl_ctx *acl, const struct tape *tape);

/* Each of ACL_BURST headers gets its rule, as classbench_first_match() counts them. */
void acl_classify(struct rte_acl_ctx *acl, const struct tape_header *headers, uint32_t *rules);
/* The time for one header, over the whole tape. */
double acl_ns(struct rte_acl_ctx *acl, const struct tape *tape, uint32_t burst);

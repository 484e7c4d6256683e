/* The product under test: a policy's text, compiled and ready for frames. On the host they go
 * down the fast path too, which must answer and count as the general one does. */
#pragma once

#include "tests/oracle.h"

enum site {
	ON_THE_HOST,
	IN_THE_KERNEL,
	SITES
};

struct subject;

/* Replaces the site's subject. NULL if the engine refuses the policy and has the right to. Fails
 * the test on any other error, and skips it if the kernel is wanted without privilege. */
struct subject *subject_load(const char *policy, const char *engine, enum site site);

struct oracle_answer subject_judge(struct subject *subject, const struct built_frame *frame);

/* Fills in the total and then the count of each of the @n_rules rules. */
void subject_count(struct subject *subject, struct oracle_count *counts, size_t n_rules);

/* Whether the engine promises to take every policy that fits in memory. */
bool engine_takes_everything(const char *engine);

/* Small for an engine that random rules blow up, so that it gives up soon. */
size_t engine_budget_bytes(const char *engine);

/* The name with options that cut short the builds of engines that search or learn. */
const char *engine_in_a_hurry(const char *engine);

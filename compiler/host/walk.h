/* Runs the data path's own code on the host, with no kernel and no privilege. */
#pragma once

#include "bpf/target/state.h"
#include "compiler/image/image.h"
#include "compiler/tables/tables.h"
#include "maps/counters.h"

struct walk_cost {
	uint64_t steps; /* iterations of the data path's loop */
	uint64_t reads; /* table accesses */
};

struct outcome {
	enum verdict verdict;
	uint32_t counter; /* of the action that decided, as the image numbers them */
	struct walk_cost cost;
};

/* Where the clock of a machine or a classifier starts, and how far it can go: some 18 years. */
#define CLOCK_START_NS NS_PER_SECOND
#define CLOCK_ELAPSED_MAX_NS (1ull << 59)

struct host_machine;

/* Counters start at zero. @image must outlive the machine. */
int host_machine_new(struct host_machine **machine, const struct image *image, struct diag *diag);
void host_machine_free(struct host_machine *machine);

/* @iif_entry comes from image_interface_entry(). */
struct outcome host_machine_run(struct host_machine *machine, void *frame, size_t length,
				uint16_t iif_entry);

#define STEP_OFFSETS_MAX 12

/* What one iteration of the data path's loop did. Parsing and the first forest lookup count
 * as one. */
struct host_step {
	const struct machine *machine; /* its state afterwards; NULL before the loop */
	node_ref node;		       /* where the iteration began or resumed a walk, or 0 */
	action_word action; /* of the best result so far in an OP_MATCH or a first forest, or 0 */
	uint64_t reads;
	uint32_t offsets[STEP_OFFSETS_MAX], n_offsets; /* of the first reads in the tables */
	/* For an op on a dynset: the element that it used. */
	bool meets_dynset;
	bool only_looks; /* it neither changes the set nor can end the rule */
	uint32_t dynset;
	struct element_key key;
	bool present; /* afterwards */
};

typedef void step_visitor(void *context, const struct host_step *turn);

/* Like host_machine_run(), and calls @visit for each iteration. */
struct outcome host_machine_trace(struct host_machine *machine, void *frame, size_t length,
				  uint16_t iif_entry, step_visitor *visit, void *context);
/* Whether the image's dynset @index has an unexpired element for @key. */
bool host_machine_holds(const struct host_machine *machine, size_t index,
			const struct element_key *key);

/* Empties that dynset, and gives it room for @size elements. */
void host_machine_empty(struct host_machine *machine, size_t index, uint32_t size);
/* Returns 0 or -ENOMEM. */
int host_machine_insert(struct host_machine *machine, size_t index, const struct element_key *key,
			const struct element *element);

/* Sets the machine's clock, which does not move otherwise. */
void host_machine_set_time(struct host_machine *machine, uint64_t now_ns);
/* Sets the word of maps/conntrack.h that later frames get. With 0, as at first,
 * each gets the word of a kernel that has no entries. */
void host_machine_set_conntrack(struct host_machine *machine, uint32_t word);
/* Whether the latest frame's word was asked for. */
bool host_machine_asked_conntrack(const struct host_machine *machine);
/* What an OP_RANDOM gives for the latest frame. */
uint32_t host_machine_random(const struct host_machine *machine, const struct op *op);
/* A machine's lease holds until this is called. */
void host_machine_end_lease(struct host_machine *machine);
/* Like dynset_visit(), for the image's dynset @index. */
void host_machine_visit(const struct host_machine *machine, size_t index, element_visitor *visit,
			void *context);

struct counter host_machine_counter(const struct host_machine *machine, uint32_t counter);
const struct cpu_totals *host_machine_totals(const struct host_machine *machine);
/* For a caller that runs other parts of the data path on it. See bpf/target/target.h. */
struct generation *host_machine_generation(struct host_machine *machine);
/* The key of the latest frame. It is complete only if the frame reached the rules. */
const struct key *host_machine_key(const struct host_machine *machine);

/* A machine over bare tables, to try an engine without a policy. */
int host_machine_of_tables(struct host_machine **machine, const struct tables *tables,
			   struct diag *diag);

/* Walks from @entry and adds to @cost. Returns the result, RESULT_MISS, or -EFAULT. */
int host_machine_walk(struct host_machine *machine, node_ref entry, const struct key *key,
		      struct walk_cost *cost);

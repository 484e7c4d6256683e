/* Finds a packet that hits certain steps, or proves that there is none, without building a diagram
 * of the whole policy. It picks a packet and runs it through the flow. If the packet misses a goal,
 * the search excludes all packets that miss it for the same reason, and picks again.
 *
 *   r1: port 0-99    r2: port 100-199    r3: port 50-150    Can a packet reach r3?
 *   50 stops at r1, which leaves 100-150. 100 stops at r2, which leaves nothing.
 *
 * So only the rules that are in the way cost anything, and they are the causes to report. */
#pragma once

#include "compiler/analysis/alias.h"
#include "compiler/analysis/flow.h"
#include "compiler/packet/packet.h"

/* The most work, in nodes visited, that may go into one rule. */
#define RULE_WORK_MAX ((int64_t)1 << 30)

/* A flow, perhaps with some rules removed. */
struct view {
	const struct flow *flow;
	struct step_set removed;
};

struct goal {
	const struct view *view;
	uint32_t step;
	bool avoids; /* the packet must not hit it */
};

#define GOALS_MAX 3
struct question {
	bdd packets;
	unsigned int n_goals;
	struct goal goals[GOALS_MAX];
};

struct progress {
	void (*report)(void *context, const char *task, uint64_t done, uint64_t total);
	void *context;
	const char *task;
	uint64_t done, total;
};

struct search {
	struct space space;
	bdd universe;	    /* the packets that the analysis considers */
	bdd restriction;    /* if not 0, only these packets are picked */
	bool trims;	    /* the chains are past ingress, and see no padding */
	struct point usual; /* a typical packet, which picked ones resemble */
	struct point found, scratch;
	VEC(uint32_t) obstacles; /* the steps that blocked the last search's first goal */
	struct progress progress;
	int64_t extent_work; /* the work spent on all extents so far */
	VEC(bdd) detours;    /* scratch: the packet sets of steps that the picked packet missed */
};

static inline struct question question_with(struct question question, const struct view *view,
					    uint32_t step, bool avoids)
{
	question.goals[question.n_goals++] = (struct goal){ view, step, avoids };
	return question;
}

static inline struct question question_of_step(const struct view *view, uint32_t step)
{
	return (struct question){ view->flow->steps.at[step].bound, 1, { { view, step } } };
}

/* Resets the work limit for the next rule, and reports progress. */
void search_advance(struct search *search, uint64_t done);

/* Returns 1 with a packet in .found, 0 if there is none, or the diagrams' error. */
int search_answer(struct search *search, const struct question *question);
/* Returns every packet that meets @question, and perhaps some outside the universe. May be
 * large. */
bdd search_all(struct search *search, const struct question *question);
bool search_confirms(struct search *search, const struct question *question,
		     const struct point *point);
bool search_overlaps(struct search *search, bdd one, bdd other);

static inline bool search_has_any(struct search *search, bdd packets)
{
	return search_overlaps(search, packets, BDD_ALL);
}

#define DECISION_UNKNOWNS_MAX 4
struct decision {
	uint32_t step; /* the deciding step */
	/* The step to report: .step, or an earlier accept that no later chain saw. */
	uint32_t named;
	unsigned int n_unknowns;
	uint32_t unknowns[DECISION_UNKNOWNS_MAX]; /* steps on the path that depend on an unknown */
};

struct decision search_decision(struct search *search, const struct view *view,
				const struct point *point);

/* Iterates in order over the deciding steps of a group that some of .packets may reach. */
struct deciders {
	struct search *search;
	const struct view *view;
	bdd packets;
	uint32_t at, covers_from;
	uint64_t tried_aliases; /* a bit for each of step_index.aliases */
	struct candidates wanted, covers;
	struct point sample;
};

#define AUTO_DECIDERS CLEANUP(deciders_free)

void deciders_free(struct deciders *deciders);
void deciders_start(struct deciders *deciders, struct search *search, const struct view *view,
		    bdd packets, enum step_group group, uint32_t from);
bool deciders_next(struct deciders *deciders, uint32_t *step);
/* Returns the first deciding step from @from on that matches all the packets, or @end. */
uint32_t deciders_cover(struct deciders *deciders, uint32_t from, uint32_t end);

/* Whether some of @packets are dropped, or with !@drops, are not. Returns as search_answer(). */
int search_verdict(struct search *search, const struct view *view, bdd packets, bool drops,
		   struct question *answered);

/* example.c */
bool protocol_has_ports(unsigned int protocol);
void point_make_usual(struct point *point);
/* The set of just one frame with that conntrack word, on any interface and with any unknowns. */
bdd search_frame(struct search *search, struct packet_view view, uint32_t word);
/* Builds a real packet that meets @question. Puts it in .found, and its description in @text,
 * allocated from @arena. @text is NULL if no packet could be built. */
int search_example(struct search *search, const struct question *question, struct arena *arena,
		   const char **text);

/* extent.c: describes the addresses, protocols and ports of all packets that meet @question. @text
 * is allocated from @arena, and is NULL if they are too complex to work out quickly. */
int search_extent(struct search *search, const struct question *question, struct arena *arena,
		  const char **text);

/* Looks for a packet that takes certain steps, and is exact without ever building a whole policy
 * as one diagram. It picks a packet and runs it. If that goes astray, it takes away all the packets
 * that go astray for the same reason, and picks again until none is left.
 *
 *   r1: port 0-99    r2: port 100-199    r3: port 50-150    Can a packet reach r3?
 *   50 stops at r1, which leaves 100-150. 100 stops at r2, which leaves nothing.
 *
 * So only the rules that are in the way cost anything, and they are the causes to report. */
#pragma once

#include "compiler/analysis/alias.h"
#include "compiler/analysis/flow.h"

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
	bdd universe;	    /* the packets that count */
	bdd restriction;    /* if set, only these are picked */
	bool trims;	    /* the chains are past ingress, and see no padding */
	struct point usual; /* a packet is picked to be like it */
	struct point found, scratch;
	VEC(uint32_t) obstacles; /* the steps that the latest search's first goal failed at */
	struct progress progress;
	int64_t extent_work; /* that all extents have taken */
	VEC(bdd) detours;    /* scratch, for the packets of steps that the found one passed by */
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

/* Starts a rule's share of the work, and tells the user. */
void search_advance(struct search *search, uint64_t done);

/* Returns 1 with a packet in .found, 0 if there is none, or the diagrams' error. */
int search_answer(struct search *search, const struct question *question);
/* Every packet that answers, and perhaps some outside the universe. It may be a large diagram. */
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
	uint32_t step;	/* that decides */
	uint32_t named; /* the same, or an earlier chain's accept that no later chain looked at */
	unsigned int n_unknowns;
	uint32_t unknowns[DECISION_UNKNOWNS_MAX]; /* steps on the way that could have gone otherwise
						   */
};

struct decision search_decision(struct search *search, const struct view *view,
				const struct point *point);

/* The decisions of a group that some of a set of packets may come to, in order. */
struct deciders {
	struct search *search;
	const struct view *view;
	bdd packets;
	uint32_t at, covers_from;
	uint64_t tried_aliases; /* a bit for each of the index's */
	struct candidates wanted, covers;
	struct point sample;
};

#define AUTO_DECIDERS CLEANUP(deciders_free)

void deciders_free(struct deciders *deciders);
void deciders_start(struct deciders *deciders, struct search *search, const struct view *view,
		    bdd packets, enum step_group group, uint32_t from);
bool deciders_next(struct deciders *deciders, uint32_t *step);
/* The first decision from @from on that holds all the packets, or @end. */
uint32_t deciders_cover(struct deciders *deciders, uint32_t from, uint32_t end);

/* Whether some of @packets are dropped, or with !@drops, are not. Returns as search_answer(). */
int search_verdict(struct search *search, const struct view *view, bdd packets, bool drops,
		   struct question *answered);

/* example.c */
bool protocol_has_ports(unsigned int protocol);
void point_make_usual(struct point *point);
/* Text for a real packet that answers @question, in @arena, with the packet in .found. It is NULL
 * if none could be built. */
int search_example(struct search *search, const struct question *question, struct arena *arena,
		   const char **text);

/* extent.c: the addresses, protocols and ports of the packets that answer, as text in @arena. It is
 * NULL if they are too intricate to work out quickly. */
int search_extent(struct search *search, const struct question *question, struct arena *arena,
		  const char **text);

/* The state of a search, which search.c changes and chance.c judges. */
#pragma once

#include "loader/suggest/choose.h"

/* SYNs are a small part of any baseline, but a client whose SYN is dropped sends nothing else. */
#define OPENING_WEIGHT 5
/* A rule must cover this many times more of the traffic than of the baseline or the prior. */
#define SURPRISE 20

struct search {
	const struct feature_table *table;
	double allowed, normal;
	double remaining;	 /* the share of the traffic that no rule covers */
	double newcomers;	 /* the share that comes from clients whom the baseline lacks */
	double client;		 /* the share of the baseline that a busy client sends */
	bool is_crowd;		 /* what remains comes from very many senders */
	const struct row **rows; /* those of one protocol that no rule covers */
	size_t n_rows;
	struct tally *histograms[FEATURES];
	uint8_t *passes[CONDITIONS_MAX]; /* by code */
	struct bin *bins;
	struct signature signature;
	enum feature anchor; /* the start's, whose condition stays */
	struct tally covered;
};

static inline struct tally tally_of(const struct row *row)
{
	return (struct tally){ row->tally.traffic,
			       row->tally.baseline * (row->is_opening ? OPENING_WEIGHT : 1) };
}

static inline bool lists_many(enum feature feature)
{
	return features[feature].most_spans > 16;
}

/* Fills .bins, and returns their number. Sets @all to what the other conditions cover. */
static inline size_t bins_fill(struct search *search, enum feature feature, struct tally *all)
{
	const struct dictionary *dictionary = &search->table->dictionaries[feature];
	const struct tally *histogram = search->histograms[feature];
	size_t n_bins = 0;

	*all = histogram[0];
	for (size_t code = 1; code < dictionary->count; code++) {
		if (histogram[code].traffic + histogram[code].baseline <= 0)
			continue;
		tally_add(all, histogram[code]);
		search->bins[n_bins++] = (struct bin){ dictionary->values[code], histogram[code] };
	}
	return n_bins;
}

/* chance.c */
/* Sets .remaining, .newcomers, .client and .is_crowd. The signature must be empty. */
void senders_survey(struct search *search);
size_t ordinary_spans(const struct signature *signature);
/* Stands in for a baseline: senders that have TCP connections are taken to be clients. */
bool harms_clients(struct search *search);
/* Whether chance, or a change of clients, explains why the signature spares the baseline. */
bool is_explained_by_chance(struct search *search, const struct signature *kind);

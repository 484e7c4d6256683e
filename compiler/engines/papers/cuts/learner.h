/* The model that NeuroCuts trains: an actor and a critic, by policy gradient.
 *
 * The actor is a network with one hidden layer. It takes one dimension of a zone at a time, with
 * the same weights for each, and scores every move on it. A softmax over all dimensions turns the
 * scores into probabilities. The critic is the running mean cost of zones of each size, so a move
 * is compared with moves on similar zones. */
#pragma once

#include "compiler/tables/boxes.h"

#define MOVES 6	    /* on each dimension */
#define FEATURES 10 /* of each dimension, from -1 to 1 or near it */
#define HIDDEN 16
#define SIZE_CLASSES 64

/* What the model sees of a zone, and what it did. */
struct observation {
	unsigned int n_dims;
	float features[DIMS_MAX][FEATURES];
	uint8_t allowed[DIMS_MAX]; /* masks of moves */
	size_t count;		   /* of boxes */
	unsigned int dim, move;
};

union weights {
	struct {
		float in[HIDDEN][FEATURES];
		float of_dim[HIDDEN][DIMS_MAX];
		float out[MOVES][HIDDEN];
	};
	float all[HIDDEN * (FEATURES + DIMS_MAX + MOVES)];
};

struct learner {
	union weights weights, gradient;
	union weights mean, variance; /* of the gradient, for Adam */
	unsigned int in_batch, batches;
	float usual_cost[SIZE_CLASSES];
	unsigned int lessons[SIZE_CLASSES];
	unsigned short random[3];
};

void learner_init(struct learner *learner, uint32_t seed);
/* Sets .dim and .move. If @explores is set it samples them, and otherwise it takes the likeliest.
 * At least one move must be allowed. */
void learner_act(struct learner *learner, struct observation *seen, bool explores);
/* Makes the move likelier if @cost is below what the critic expected, and otherwise less so. */
void learner_learn(struct learner *learner, const struct observation *seen, float cost);

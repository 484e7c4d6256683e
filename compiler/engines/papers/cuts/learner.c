#include "compiler/engines/papers/cuts/learner.h"

#include <math.h>

#define BATCH 32
#define LEARNING_RATE 0.015f
#define ENTROPY_BONUS 0.01f
#define CRITIC_MEMORY 16 /* training samples */

/* One pass through the actor. */
struct thought {
	float hidden[DIMS_MAX][HIDDEN];
	float chance[DIMS_MAX][MOVES];
};

void learner_init(struct learner *learner, uint32_t seed)
{
	*learner = (struct learner){ .random = { 0x330e, seed & 0xffff, seed >> 16 } };
	for (int unit = 0; unit < HIDDEN; unit++)
		for (int feature = 0; feature < FEATURES; feature++)
			learner->weights.in[unit][feature] = (float)erand48(learner->random) - 0.5f;
}

static float dot(const float *a, const float *b, int count)
{
	float sum = 0;

	for (int index = 0; index < count; index++)
		sum += a[index] * b[index];
	return sum;
}

static void think(const union weights *weights, const struct observation *seen,
		  struct thought *thought)
{
	float total = 0;

	memset(thought->chance, 0, sizeof(thought->chance));
	for (unsigned int dim = 0; dim < seen->n_dims; dim++) {
		if (!seen->allowed[dim])
			continue;
		for (int unit = 0; unit < HIDDEN; unit++) {
			const float sum = dot(weights->in[unit], seen->features[dim], FEATURES) +
					  weights->of_dim[unit][dim];

			thought->hidden[dim][unit] = sum / (1 + fabsf(sum));
		}
		for (int move = 0; move < MOVES; move++) {
			const float score = dot(weights->out[move], thought->hidden[dim], HIDDEN);

			/* The bounds keep the total finite and above zero. */
			if (seen->allowed[dim] >> move & 1)
				thought->chance[dim][move] = expf(fminf(fmaxf(score, -30), 30));
			total += thought->chance[dim][move];
		}
	}
	for (unsigned int dim = 0; dim < seen->n_dims; dim++)
		for (int move = 0; move < MOVES; move++)
			thought->chance[dim][move] /= total;
}

void learner_act(struct learner *learner, struct observation *seen, bool explores)
{
	double left = erand48(learner->random);
	struct thought thought;
	float best = 0;

	think(&learner->weights, seen, &thought);
	for (unsigned int dim = 0; dim < seen->n_dims; dim++)
		for (unsigned int move = 0; move < MOVES; move++) {
			const float chance = thought.chance[dim][move];

			if (explores ? chance > 0 && left >= 0 : chance > best) {
				seen->dim = dim;
				seen->move = move;
				best = chance;
			}
			left -= chance;
		}
}

/* One step of gradient ascent, by Adam (Kingma and Ba, 2015). */
static void apply_gradient(struct learner *learner)
{
	const float age = (float)++learner->batches;
	const float rate = LEARNING_RATE * sqrtf(1 - powf(0.99f, age)) / (1 - powf(0.9f, age));

	for (size_t index = 0; index < ARRAY_SIZE(learner->weights.all); index++) {
		const float slope = learner->gradient.all[index];
		float *mean = &learner->mean.all[index], *variance = &learner->variance.all[index];

		*mean += 0.1f * (slope - *mean);
		*variance += 0.01f * (slope * slope - *variance);
		learner->weights.all[index] += rate * *mean / (sqrtf(*variance) + 1e-6f);
	}
	memset(&learner->gradient, 0, sizeof(learner->gradient));
	learner->in_batch = 0;
}

/* Returns how much lower @cost is than the mean for zones of this size, and updates that mean. */
static float criticise(struct learner *learner, size_t count, float cost)
{
	const size_t class = MIN((size_t)(3 * log2f((float)count)), SIZE_CLASSES - 1);
	const unsigned int lessons = ++learner->lessons[class];
	const float advantage = learner->usual_cost[class] - cost;

	learner->usual_cost[class] -= advantage / (float)MIN(lessons, CRITIC_MEMORY);
	return lessons > 1 ? advantage : 0;
}

/* Backpropagates @slopes, the derivative of the reward by each score of @dim, into the gradient. */
static void propagate(struct learner *learner, const struct observation *seen, unsigned int dim,
		      const float *hidden, const float *slopes)
{
	for (int unit = 0; unit < HIDDEN; unit++) {
		const float room = 1 - fabsf(hidden[unit]);
		float slope = 0;

		for (int move = 0; move < MOVES; move++) {
			learner->gradient.out[move][unit] += slopes[move] * hidden[unit];
			slope += slopes[move] * learner->weights.out[move][unit] * room * room;
		}
		learner->gradient.of_dim[unit][dim] += slope;
		for (int feature = 0; feature < FEATURES; feature++)
			learner->gradient.in[unit][feature] += slope * seen->features[dim][feature];
	}
}

void learner_learn(struct learner *learner, const struct observation *seen, float cost)
{
	/* Large zones are few and decide the most. */
	const float weight = sqrtf((float)seen->count);
	float advantage = criticise(learner, seen->count, cost);
	struct thought thought;

	think(&learner->weights, seen, &thought);
	/* A bonus for an unlikely move keeps the actor trying things. */
	advantage -= ENTROPY_BONUS * logf(thought.chance[seen->dim][seen->move] + 1e-6f);
	for (unsigned int dim = 0; dim < seen->n_dims; dim++) {
		float slopes[MOVES];

		if (!seen->allowed[dim])
			continue;
		for (unsigned int move = 0; move < MOVES; move++) {
			const float taken = dim == seen->dim && move == seen->move ? 1 : 0;

			slopes[move] = weight * advantage * (taken - thought.chance[dim][move]);
		}
		propagate(learner, seen, dim, thought.hidden[dim], slopes);
	}
	if (++learner->in_batch == BATCH)
		apply_gradient(learner);
}

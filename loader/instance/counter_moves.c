#include "loader/instance/counter_moves.h"

#include "compiler/base/digest.h"
#include "compiler/update/twins.h"
#include "loader/instance/saved.h"

struct counter_move {
	uint64_t from[2];
	uint64_t to[2]; /* zero (no counter's identity) if another counter takes over .from */
};

void counter_moves_free(struct counter_moves *moves)
{
	arena_free(&moves->arena);
}

static int by_origin(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(uint64_t[2]));
}

/* Among moves with the same .from, the move of a surviving rule comes first. */
static int by_from_then_to(const void *a, const void *b)
{
	return by_origin(a, b) ?:
				 by_origin(((const struct counter_move *)b)->to,
					   ((const struct counter_move *)a)->to);
}

static const uint64_t *identity_of(const struct image *image, uint32_t number, uint32_t which)
{
	const size_t at = (size_t)image->rules.at[number - 1].counter + which;

	if (at >= image->counters.count || image->counters.at[at].owner != OWNER_RULE ||
	    image->counters.at[at].subject != number)
		return NULL;
	return image->counters.at[at].identity;
}

static bool texts_are_equal(const struct image *a, const struct image_rule *of_a,
			    const struct image *b, const struct image_rule *of_b)
{
	return of_a->text_length == of_b->text_length &&
	       !memcmp(a->text.at + of_a->text_offset, b->text.at + of_b->text_offset,
		       of_a->text_length);
}

static int rule_follow(struct counter_moves *moves, const struct image *before, uint32_t old,
		       const struct image *after, uint32_t new)
{
	for (uint32_t which = 0;; which++) {
		const uint64_t *from = identity_of(before, old, which);
		const uint64_t *to = identity_of(after, new, which);

		if (!from || !to || !by_origin(from, to) ||
		    !texts_are_equal(before, &before->rules.at[old - 1], after,
				     &after->rules.at[new - 1]))
			return 0;
		TRY(vec_push(&moves->arena, &moves->all,
			     (struct counter_move){ { from[0], from[1] }, { to[0], to[1] } }));
		TRY(vec_push(&moves->arena, &moves->all,
			     (struct counter_move){ { to[0], to[1] } }));
	}
}

static int moves_between(struct counter_moves *moves, const struct image *before,
			 const struct image *after)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct digest_map by_handle = { 0 };
	size_t kept = 0;

	for (uint32_t i = 0; i < before->rules.count; i++) {
		uint32_t *number = digest_map_at(&scratch, &by_handle,
						 digest_of_number(before->rules.at[i].handle));

		if (!number)
			return -ENOMEM;
		*number = i + 1;
	}
	for (uint32_t i = 0; i < after->rules.count; i++) {
		const uint32_t *number = digest_map_at(&scratch, &by_handle,
						       digest_of_number(after->rules.at[i].handle));

		if (!number)
			return -ENOMEM;
		if (*number)
			TRY(rule_follow(moves, before, *number, after, i + 1));
	}
	if (moves->all.count)
		qsort(moves->all.at, moves->all.count, sizeof(*moves->all.at), by_from_then_to);
	vec_for_each(move, &moves->all)
		if (!kept || by_origin(move, &moves->all.at[kept - 1]))
			moves->all.at[kept++] = *move;
	moves->all.count = kept;
	return 0;
}

int counter_moves_find(struct counter_moves *moves, const struct session *session,
		       const struct image *image, struct diag *diag)
{
	struct xdpcls_image *before;
	int status;

	TRY(saved_description_read(session, session->running->gen_meta.policy, &before, diag));
	status = moves_between(moves, &before->inner, image);
	xdpcls_image_free(before);
	return status ? diag_no_memory(diag) : 0;
}

/* Reading a large policy back is slow, so check the journals first for anything that can move. */
int counter_moves_find_pending(struct counter_moves *moves, const struct session *session,
			       const struct journal *journal, struct diag *diag)
{
	const uint64_t running = session->running->gen_meta.policy;
	CLEANUP(saved_close) struct saved saved = { 0 };
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_IMAGE struct image after = { 0 };
	struct compile_options options;
	struct saved updated;

	TRY(saved_open(&saved, session, running, diag));
	if (journals_add_late_twin(&saved.journal, journal, &saved.base->inner))
		return -EAGAIN;
	if (!journals_shift_twins(&saved.journal, journal, &saved.base->inner))
		return 0;
	TRY(saved_verify(&saved, session, running, diag));
	updated = (struct saved){ .base = saved.base, .journal = *journal, .is_patched = true };
	TRY(saved_policy_read(&updated, &policy, &options, diag));
	TRY(policy_describe(&policy, &options, &saved.base->inner, &after, diag));
	return counter_moves_find(moves, session, &after, diag);
}

void counter_moves_apply(const struct counter_moves *moves, struct slots *slots)
{
	for (size_t i = 0; moves->all.count && i < slots->count; i++) {
		const struct counter_move *move =
			bsearch(slots->at[i].identity, moves->all.at, moves->all.count,
				sizeof(*move), by_origin);

		if (move)
			memcpy(slots->at[i].identity, move->to, sizeof(move->to));
	}
}

/* Tries an update on a copy of the running policy, and compares the listings before and after.
 *
 * A rule's line has its handle, and an element is once in its set. So a line, with the table and
 * the block that it is in, is either in the other listing or has changed. */
#include "compiler/base/digest.h"
#include "compiler/base/word.h"
#include "compiler/formats/decode.h"
#include "loader/analysis/analysis.h"
#include "loader/commit/transaction.h"

struct preview {
	struct xdpcls_preview shown; /* must be first: callers' pointers are cast back */
	struct arena arena;
	struct xdpcls_image after;
	struct xdpcls_image *before;
	VEC(const struct xdpcls_edit *) edits;
};

/* A cursor over a listing. Set .next and zero the rest. */
struct listed_line {
	const char *next;
	struct word table, block, text; /* .block is empty for the line that opens one */
	struct word opened;
};

static bool line_next(struct listed_line *line)
{
	while (*line->next) {
		const size_t depth = strspn(line->next, "\t");
		struct word text = { line->next + depth, strcspn(line->next + depth, "\n") };

		line->next = text.at + text.length + !!text.at[text.length];
		if (!text.length || word_is(text, "}") || word_is(text, "elements = {") ||
		    word_is(text, "size 4294967295")) /* of any live set, while commands run */
			continue;
		text.length -=
			text.at[text.length - 1] == '{' ? 2 : text.at[text.length - 1] == ',';
		if (!depth)
			line->table = text;
		if (depth == 1)
			line->opened = text;
		line->block = depth > 1 ? line->opened : word_of("");
		line->text = depth ? text : word_of("");
		return true;
	}
	return false;
}

static u128 line_digest(const struct listed_line *line)
{
	u128 digest = digest_add(0, line->table.at, line->table.length);

	digest = digest_add(digest, line->block.at, line->block.length);
	return digest_add(digest, line->text.at, line->text.length);
}

static int edit_add(struct preview *preview, const struct listed_line *line, bool added)
{
	struct arena *arena = &preview->arena;
	struct xdpcls_edit *edit = arena_new(arena, struct xdpcls_edit, 1);

	/* NOLINTNEXTLINE(bugprone-sizeof-expression): the items are pointers */
	if (!edit || vec_push(arena, &preview->edits, edit))
		return -ENOMEM;
	*edit = (struct xdpcls_edit){ arena_strndup(arena, line->table.at, line->table.length),
				      arena_strndup(arena, line->block.at, line->block.length),
				      arena_strndup(arena, line->text.at, line->text.length),
				      added };
	return edit->table && edit->block && edit->text ? 0 : -ENOMEM;
}

static int edits_find(struct preview *preview, const struct text listings[2])
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct digest_map sides = { 0 }; /* a bit for each listing that has the line */

	for (unsigned int pass = 0; pass < 4; pass++) {
		const unsigned int side = pass % 2;

		for (struct listed_line line = { listings[side].at ?: "" }; line_next(&line);) {
			uint32_t *seen = digest_map_at(&scratch, &sides, line_digest(&line));

			if (!seen)
				return -ENOMEM;
			*seen |= 1u << side;
			if (pass >= 2 && *seen == 1u << side)
				TRY(edit_add(preview, &line, side));
		}
	}
	preview->shown.edits = preview->edits.at;
	preview->shown.n_edits = preview->edits.count;
	return 0;
}

static int preview_make(struct preview *preview, const struct xdpcls_instance *instance,
			struct source commands, struct text listings[2], struct diag *diag)
{
	AUTO_ARENA struct arena scratch = { 0 };
	AUTO_TRANSACTION struct transaction transaction = { 0 };
	AUTO_REFILLS struct refills refills = { 0 };
	const struct session *session = &transaction.session;

	TRY(source_decode(&commands, &scratch, diag));
	TRY(transaction_begin(&transaction, instance, false, diag));
	TRY(transaction_edit(&transaction, &commands, &refills, listings, diag));
	TRY(saved_image_read(session, session->running->gen_meta.policy, &preview->before, diag));
	TRY(policy_compile(&transaction.policy, &transaction.options, &preview->after.inner, diag));
	preview->after.lease_has_ended = preview->before->lease_has_ended;
	preview->shown.before = preview->before;
	preview->shown.after = &preview->after;
	if (listings[0].failed || listings[1].failed || edits_find(preview, listings))
		return diag_no_memory(diag);
	return 0;
}

int xdpcls_update_preview(struct xdpcls_instance *instance, const char *path,
			  struct xdpcls_preview **preview, struct xdpcls_diag *diag)
{
	AUTO_SOURCE struct source source = { 0 };
	struct text listings[2] = { 0 };
	struct preview *made;
	int status;

	TRY(source_load(&source, path, &diag->inner));
	made = calloc(1, sizeof(*made));
	if (!made)
		return diag_no_memory(&diag->inner);
	status = preview_make(made, instance, source, listings, &diag->inner);
	text_free(&listings[0]);
	text_free(&listings[1]);
	if (status)
		xdpcls_preview_free(&made->shown);
	else
		*preview = &made->shown;
	return status;
}

void xdpcls_preview_free(struct xdpcls_preview *preview)
{
	struct preview *made = (struct preview *)preview;

	if (!made)
		return;
	xdpcls_image_free(made->before);
	image_free(&made->after.inner);
	arena_free(&made->arena);
	free(made);
}

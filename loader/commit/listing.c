/* Prints the running policy, with the present elements of its live sets. */
#include "compiler/formats/print/json.h"
#include "loader/commit/live_sets.h"
#include "loader/commit/quotas.h"

/* Takes the transaction's image. For a patched policy, builds a description instead. */
static int transaction_describe(struct transaction *transaction, struct xdpcls_image **image,
				struct diag *diag)
{
	int status;

	if (!transaction->saved.is_patched) {
		*image = TAKE_PTR(transaction->saved.base);
		return 0;
	}
	*image = calloc(1, sizeof(**image));
	if (!*image)
		return diag_no_memory(diag);
	status = policy_describe(&transaction->policy, &transaction->options,
				 &transaction->saved.base->inner, &(*image)->inner, diag);
	if (status)
		xdpcls_image_free(TAKE_PTR(*image));
	return status;
}

static int listing_make(struct transaction *transaction, const struct selection *only,
			struct text *text, struct text *json, struct diag *diag)
{
	AUTO_LIVE_SETS struct live_sets live = { .with_meters = true };
	struct policy *policy = &transaction->policy;

	TRY(selection_check(only, policy, diag));
	if (only->kind != SELECTED_CHAIN)
		TRY(live_sets_read(&live, transaction, diag));
	if (live_sets_show(&live, policy))
		return diag_no_memory(diag);
	TRY(quotas_show(transaction, diag));
	if (json)
		TRY(policy_print_json(policy, only, json, diag));
	if (!text)
		return 0;
	text_add(text, "");
	policy_print(policy, text, &(struct print_observer){ .shows_handles = true, .only = only });
	if (only->kind == SELECTED_ALL)
		TRY(options_note_print(text, &transaction->options, diag));
	return text->failed ? diag_no_memory(diag) : 0;
}

int xdpcls_running_listing(struct xdpcls_instance *instance, const char *const *words,
			   size_t n_words, char **text, char **json, struct xdpcls_image **image,
			   struct xdpcls_diag *diag)
{
	AUTO_TRANSACTION struct transaction transaction = { 0 };
	AUTO_TEXT struct text as_text = { 0 };
	AUTO_TEXT struct text as_json = { 0 };
	struct selection only;

	TRY(selection_parse(&only, words, n_words, &diag->inner));
	TRY(transaction_begin(&transaction, instance, false, &diag->inner));
	TRY(listing_make(&transaction, &only, text ? &as_text : NULL, json ? &as_json : NULL,
			 &diag->inner));
	if (image)
		TRY(transaction_describe(&transaction, image, &diag->inner));
	if (text)
		*text = TAKE_PTR(as_text.at);
	if (json)
		*json = TAKE_PTR(as_json.at);
	return 0;
}

int xdpcls_running_text(struct xdpcls_instance *instance, char **text, struct xdpcls_image **image,
			struct xdpcls_diag *diag)
{
	return xdpcls_running_listing(instance, NULL, 0, text, NULL, image, diag);
}

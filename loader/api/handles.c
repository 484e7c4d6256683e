#include "loader/api/handles.h"

#include <ctype.h>

#include "compiler/base/controls.h"

_Static_assert((int)XDPCLS_DROP == VERDICT_DROP && (int)XDPCLS_ACCEPT == VERDICT_ACCEPT &&
		       (int)XDPCLS_ANSWER == VERDICT_ANSWER &&
		       (int)XDPCLS_REDIRECT == VERDICT_REDIRECT,
	       "verdicts cross the API unchanged");

/* A size that is not a multiple of the word size would split a member. */
static bool size_is_credible(size_t size)
{
	return size && size % sizeof(size_t) == 0 && size <= 4096;
}

int sized_read(void *ours, size_t our_size, const void *theirs, struct diag *diag)
{
	size_t their_size;

	if (!theirs)
		return 0;
	their_size = *(const size_t *)theirs;
	if (!size_is_credible(their_size))
		return diag_fail(diag, -EINVAL,
				 "the options have no size, or a wrong one" HELP
				 "set .size to their sizeof");
	for (size_t i = our_size; i < their_size; i++)
		if (((const char *)theirs)[i])
			return diag_fail(diag, -EOPNOTSUPP,
					 "an option is newer than libxdpcls " XDPCLS_VERSION HELP
					 "leave it zero, or upgrade the library");
	memcpy(ours, theirs, MIN(our_size, their_size));
	return 0;
}

void sized_write(void *theirs, const void *ours, size_t our_size)
{
	size_t their_size = *(size_t *)theirs;

	if (!size_is_credible(their_size))
		return;
	memset(theirs, 0, their_size);
	memcpy(theirs, ours, MIN(our_size, their_size));
	*(size_t *)theirs = their_size;
}

size_t xdpcls_control_find(const char *text, size_t size, size_t *length)
{
	return control_find(text, size, length);
}

const char *xdpcls_version(void)
{
	return XDPCLS_VERSION;
}

const char *xdpcls_verdict_name(enum xdpcls_verdict verdict)
{
	switch (verdict) {
	case XDPCLS_DROP:
		return "drop";
	case XDPCLS_ACCEPT:
		return "accept";
	case XDPCLS_ANSWER:
		return "answer";
	case XDPCLS_REDIRECT:
		return "redirect";
	}
	return "unknown";
}

struct xdpcls_diag *xdpcls_diag_new(void (*warn)(void *context, const char *text), void *context)
{
	struct xdpcls_diag *diag = calloc(1, sizeof(*diag));

	if (diag) {
		diag->inner.warn = warn;
		diag->inner.warn_context = context;
	}
	return diag;
}

void xdpcls_diag_free(struct xdpcls_diag *diag)
{
	free(diag);
}

const char *xdpcls_diag_text(const struct xdpcls_diag *diag)
{
	return diag->inner.text;
}

enum xdpcls_blame xdpcls_diag_blame(const struct xdpcls_diag *diag)
{
	return diag->inner.blame == BLAME_INPUT ? XDPCLS_BLAME_INPUT : XDPCLS_BLAME_SYSTEM;
}

bool xdpcls_diag_is_placed(const struct xdpcls_diag *diag)
{
	return diag->inner.placed;
}

/* A name becomes a directory in bpffs, which allows no dots. */
bool instance_name_is_valid(const char *name)
{
	size_t length = 0;

	while (isascii(name[length]) &&
	       (isalnum((unsigned char)name[length]) || name[length] == '-' || name[length] == '_'))
		length++;
	return length && length <= INSTANCE_NAME_MAX && !name[length] && name[0] != '-';
}

int xdpcls_instance_open(struct xdpcls_instance **instance, const char *name,
			 struct xdpcls_diag *diag)
{
	if (!name)
		name = "default";
	if (!instance_name_is_valid(name))
		return diag_fail(&diag->inner, -EINVAL,
				 "'%s' cannot name an instance" HELP
				 "use 1 to %d letters, digits, '_' and '-', with no '-' first",
				 name, INSTANCE_NAME_MAX);
	*instance = calloc(1, sizeof(**instance));
	if (!*instance)
		return diag_no_memory(&diag->inner);
	memcpy((*instance)->name, name, strlen(name));
	return 0;
}

void xdpcls_instance_close(struct xdpcls_instance *instance)
{
	free(instance);
}

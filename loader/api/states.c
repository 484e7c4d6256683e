#include "loader/api/states.h"

#include "compiler/base/util.h"
#include "maps/conntrack.h"

static const struct {
	uint32_t word;
	const char *name;
} states[] = {
	[XDPCLS_STATE_NEW] = { CONNTRACK_MISS, "new" },
	[XDPCLS_STATE_UNREPLIED] = { CONNTRACK_UNANSWERED, "unreplied" },
	[XDPCLS_STATE_ESTABLISHED] = { CONNTRACK_ANSWERED, "established" },
	[XDPCLS_STATE_RELATED] = { CONNTRACK_ICMP_ERROR, "related" },
	[XDPCLS_STATE_UNTRACKED] = { CONNTRACK_UNKNOWN, "untracked" },
};

int state_to_word(enum xdpcls_state state, uint32_t *word, struct diag *diag)
{
	if ((unsigned int)state >= ARRAY_SIZE(states))
		return diag_fail(diag, -EINVAL, "the state must be an enum xdpcls_state");
	*word = states[state].word;
	return 0;
}

const char *state_name(uint32_t word)
{
	for (size_t i = 0; i < ARRAY_SIZE(states); i++)
		if (states[i].word == word)
			return states[i].name;
	return NULL;
}

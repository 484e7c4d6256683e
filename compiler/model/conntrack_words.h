/* The conntrack words that a lookup can give, and what each makes of the two fields of "ct". */
#pragma once

#include "compiler/model/conntrack.h"
#include "maps/conntrack.h"

_Static_assert(CT_ESTABLISHED == (int)CONNTRACK_ESTABLISHED && CT_NEW == (int)CONNTRACK_NEW &&
		       CT_RELATED == (int)CONNTRACK_RELATED &&
		       CT_UNTRACKED == (int)CONNTRACK_UNTRACKED,
	       "a word holds the state as a rule writes it");

#define CONNTRACK_WORD_MASK (CONNTRACK_STATES | CONNTRACK_CONFIRMED)

/* Sorted. */
static const uint32_t conntrack_words[] = { CONNTRACK_MISS, CONNTRACK_UNKNOWN, CONNTRACK_ANSWERED,
					    CONNTRACK_ICMP_ERROR, CONNTRACK_UNANSWERED };

static inline uint32_t conntrack_field(uint32_t word, enum field_id field)
{
	return field == FIELD_CT_STATE ? word & CONNTRACK_STATES : !!(word & CONNTRACK_CONFIRMED);
}

/* Equal rules of a chain tell their counters apart by their order. So when one comes or goes, the
 * counters of the later ones get other identities. */
#pragma once

#include "compiler/update/journal.h"

/* Whether that may happen between the journals @before and @after of @image. */
bool journals_shift_twins(const struct journal *before, const struct journal *after,
			  const struct image *image);
/* Whether @after adds a rule that may count behind a twin in the image. A patch has only some of
 * the image's rules, so it cannot be trusted with that rule's identity. */
bool journals_add_late_twin(const struct journal *before, const struct journal *after,
			    const struct image *image);

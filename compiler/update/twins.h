/* Detects updates that disturb twins: identical rules in one chain. A counter's identity includes
 * its rule's position among its twins, so adding or deleting one changes the later ones'
 * identities. */
#pragma once

#include "compiler/update/journal.h"

/* Whether going from journal @before to journal @after may change a twin's identity. */
bool journals_shift_twins(const struct journal *before, const struct journal *after,
			  const struct image *image);
/* Whether @after adds a rule that may count packets after a twin in the image. A patch has only
 * some of the image's rules, so it could give that rule's counter the wrong identity. */
bool journals_add_late_twin(const struct journal *before, const struct journal *after,
			    const struct image *image);

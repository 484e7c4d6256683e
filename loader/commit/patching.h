/* Puts a patch (compiler/update/patch.h) into its own root, which the running root refers to. */
#pragma once

#include "compiler/update/patch.h"
#include "loader/attach/binding.h"
#include "loader/instance/counters.h"

/* Builds the root of @patch, and records its slot in @header. Returns a descriptor for
 * session_publish(). The patch shares the dynsets of @header's generation, and fails with -EAGAIN
 * if it needs others. */
int patch_root_build(const struct session *session, const struct patch *patch,
		     const struct slots *slots, const struct targets *targets,
		     enum binding_check check, struct root *header, struct diag *diag);

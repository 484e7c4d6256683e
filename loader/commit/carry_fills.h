/* Carries the lists that running sets were filled with over to the next policy. */
#pragma once

#include "compiler/metadata/fills.h"
#include "loader/instance/saved.h"

/* Compiles @next with those lists into @filled, which stays zeroed if no set takes one. */
int carry_fills(struct image *filled, const struct session *session, const struct saved *next,
		enum inheritance how, struct diag *diag);

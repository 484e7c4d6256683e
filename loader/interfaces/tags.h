/* Checks that XDP sees the VLAN tags of a filtered link's frames. A card may strip the tag, which
 * hides it from XDP but not from nftables. @needs is a set of enum image_need. */
#pragma once

#include "loader/sys/links.h"

int tags_check(const struct links *links, const struct link *link, uint32_t needs,
	       struct diag *diag);
void tags_warn(const struct links *links, const struct link *link, uint32_t needs,
	       struct diag *diag);

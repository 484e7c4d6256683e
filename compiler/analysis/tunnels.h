/* The part of the packet space that lies inside tunnels. */
#pragma once

#include "compiler/analysis/space.h"
#include "compiler/packet/packet.h"

/* @bit counts from the start of the field's header. */
bdd tunnel_bit(struct space *space, const struct field *field, unsigned int bit);
/* The packets that have @field, of those that have its outer protocol. */
bdd tunnel_has(struct space *space, enum field_id field);

/* Sets the variables of every tunnel from a frame. */
void tunnels_read(struct point *point, const struct packet_view *view);
void tunnels_make_usual(struct point *point);
bool tunnel_is_tagged(const struct point *point, enum tunnel tunnel);

/* Limits on the data path's work for one packet. Engines refuse to build tables that need more. */
#pragma once

/* Iterations of the machine's loop, for ops and lookups together. It is the most that bpf_loop()
 * allows. An op takes at most one iteration, and so does each step of a walker. */
#define STEPS_MAX (1u << 23)

/* The depth of a walk's stack of nodes to visit later. Backtracking over two IPv6 addresses pushes
 * one node for each bit. */
#define WALK_PENDING_MAX 512u

#define VLAN_TAGS_MAX 2
#define IPV6_EXTENSIONS_MAX 12

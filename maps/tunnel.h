/* The kinds of tunnel that rules can look into, and the places in the packet that one carries. */
#pragma once

#include <linux/types.h>

/* As in nftables, the first two are not tied to GRE: they follow the header of GRE, UDP or TCP, or
 * the IP header of IPIP. */
enum tunnel {
	TUNNEL_NONE,
	TUNNEL_GRE,    /* an IP packet */
	TUNNEL_GRETAP, /* an Ethernet frame */
	TUNNEL_VXLAN,
	TUNNEL_GENEVE,
	TUNNELS
};

enum tunnel_layer {
	LAYER_TUNNEL, /* the header of VXLAN or Geneve */
	LAYER_INNER_LINK,
	LAYER_INNER_IPV4,
	LAYER_INNER_IPV6,
	LAYER_INNER_L4PROTO, /* the byte that names the transport protocol */
	LAYER_INNER_TRANSPORT,
	TUNNEL_LAYERS = 8
};

#define TUNNEL_HEADER_BYTES 8

/* The .selector of an op or a field in a tunnel. */
#define TUNNEL_SELECTOR(tunnel, layer) ((tunnel)*TUNNEL_LAYERS + (layer))

static inline enum tunnel selector_tunnel(__u8 selector)
{
	return selector / TUNNEL_LAYERS;
}

static inline enum tunnel_layer selector_layer(__u8 selector)
{
	return selector % TUNNEL_LAYERS;
}

static inline _Bool tunnel_has_header(enum tunnel tunnel)
{
	return tunnel >= TUNNEL_VXLAN;
}

static inline _Bool tunnel_has_link(enum tunnel tunnel)
{
	return tunnel != TUNNEL_GRE;
}

/* A host with a real firewall and its copy in XDP, between a client and a container.
 *
 *	client [eth0] <- this process -> [outside] host [inside] <- this process -> [eth0] container
 *
 * Each is a network namespace, and each interface a tap. The kernel has dealt with a frame by the
 * time that a write to a tap returns, so nothing here waits for a time.
 *
 * The program is either attached, and really drops, or under comparison. In a comparison each frame
 * from outside goes through a test run of the program, and then to the firewall whatever the
 * verdict was. A chain after all others logs what is delivered or forwarded. A frame that the
 * program drops and the firewall accepts is a loss. */
#pragma once

#include <net/if.h>

#include "compiler/base/text.h"
#include "tests/support/frames/ip_packet.h"

enum node {
	CLIENT,
	HOST,
	CONTAINER,
	NODES
};

/* Every node has these addresses first. Those outside are public, since firewalls drop the ranges
 * that are kept for examples. */
#define CLIENT_IPV4 "11.1.0.2"
#define CLIENT_IPV6 "2a00:1::2"
#define HOST_IPV4 "11.0.0.2"
#define HOST_IPV6 "2a00::2"
#define HOST_LINK_LOCAL "fe80::2"
#define CONTAINER_IPV4 "10.9.0.2"
#define CONTAINER_IPV6 "fd09::2"

#define ADDRESSES_MAX 5 /* of a node, in one family */
#define HISTORY 16
#define LOSS_TEXT_MAX 400

/* Frames from outside, under comparison. */
struct comparison {
	size_t accepted, dropped; /* by the firewall */
	size_t taken;		  /* of those dropped, by the program too */
	size_t lost;
	char first_loss[LOSS_TEXT_MAX];
};

struct testbed {
	char outside[IF_NAMESIZE], inside[IF_NAMESIZE];
	struct in6_addr addresses[NODES][2][ADDRESSES_MAX]; /* the second index is "is IPv6" */
	size_t n_addresses[NODES][2];
	unsigned short random[3];

	struct comparison comparison;
	size_t really_dropped; /* while attached */
	unsigned int repeat;   /* a frame is dropped if one of this many copies is */
	uint16_t path_mtu;     /* unless 0, a router outside refuses larger TCP packets */
	size_t n_too_big;
	struct ether_frame history[HISTORY]; /* the latest frames between client and host */
	size_t n_history;
	struct in6_addr last_peer; /* of the latest TCP connection that a server accepted */

	int netns[NODES], taps[4], events, log, capture, program, ifindex;
	bool attached;
	bool listens[UINT16_MAX + 1], dropped_fragment[UINT16_MAX + 1]; /* by port; by IP id */
};

/* Skips the test without root, nft or taps. */
void testbed_require(void);
/* Runs @job for each index in a process of its own, a few at a time. A testbed lasts as long as its
 * process. Returns @count results of @size bytes, which start zeroed. */
void *testbed_run_jobs(size_t count, size_t size, void (*job)(size_t index, void *result));

/* Makes the namespaces, and leaves the process in the host's. */
struct testbed *testbed_new(uint64_t seed);
/* Before testbed_connect(). Ignores an address that is taken or not unicast, or one too many. */
void testbed_add_address(struct testbed *bed, enum node node, struct in6_addr address);
bool testbed_has_address(const struct testbed *bed, enum node node, const struct in6_addr *address);
void testbed_connect(struct testbed *bed, const char *outside, const char *inside);
void testbed_forward(void);
/* Runs "xdpcls offload --once", which writes to /run/offload.log, and leaves it attached. */
void testbed_offload(struct testbed *bed);
void testbed_start_comparing(struct testbed *bed);

/* The testbed's own random stream, so that its traffic can be repeated. */
uint32_t testbed_below(struct testbed *bed, uint32_t bound);
struct in6_addr testbed_address(struct testbed *bed, enum node node, bool ipv6);
int testbed_socket(struct testbed *bed, enum node node, int family, int type, int protocol);

/* Starts TCP and UDP servers on every node. TCP echoes, and closes after a line that starts with
 * QUIT. UDP answers "?" with one byte, and "?big" with BIG_ANSWER bytes. */
#define BIG_ANSWER 3000
void testbed_listen(struct testbed *bed, uint16_t port);
/* Carries frames and serves requests until there are none. */
void testbed_settle(struct testbed *bed);
/* Sends a packet to the host, from the side of @node, with all its fragments. */
void testbed_send(struct testbed *bed, enum node node, struct ip_packet packet);

/* Generates test packets from the rules of a policy of family ip or ip6. Each packet follows some
 * jumps to a rule, with field values at the edges of what those rules match. */
#pragma once

#include "compiler/model/policy.h"
#include "tests/support/frames/frame_spec.h"

#define PROBE_BYTES_MAX 400
#define PROBE_ADDRESS "02:00:00:00:00:02" /* the Ethernet destination */

struct probe_frame {
	char iif[IFNAME_BYTES + 1];
	bool is_dhcp;
	uint16_t length; /* at least 60, as on a wire */
	uint8_t bytes[PROBE_BYTES_MAX];
};

/* What some of the probes have. */
enum probe_extra {
	PROBE_FRAGMENTS = 1,
	PROBE_AH = 2, /* an AH header before the transport header, in IPv6 */
};

/* Probe i has i as its IP id or flow label. They probe the chains that @hook leads to. */
void probes_draw(const struct policy *policy, enum hook hook, unsigned int extras,
		 struct probe_frame *probes, size_t count);

/* A refusal has a cure, and a packet that builds prints as text that builds the same frame. */
#include "compiler/packet/packet.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
	static struct packet_spec spec;
	static struct packet_frame frame, again;
	AUTO_FREE char *text = strndup((const char *)bytes, size);
	AUTO_TEXT struct text printed = { 0 };
	struct diag diag = { 0 };

	if (packet_parse(&spec, text, &diag) || packet_build(&spec, &frame, &diag)) {
		if (!strstr(diag.text, HELP))
			abort();
		return 0;
	}
	if (packet_print(&spec, &printed, &diag) || packet_parse(&spec, printed.at, &diag) ||
	    packet_build(&spec, &again, &diag) || again.length != frame.length ||
	    memcmp(again.bytes, frame.bytes, frame.length) != 0)
		abort();
	return 0;
}

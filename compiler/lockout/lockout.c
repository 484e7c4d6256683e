#include "compiler/lockout/lockout.h"

#include <stdarg.h>

#include "compiler/packet/packet.h"

struct attempt {
	char text[512];
	struct packet_spec spec;
	struct packet_frame frame;
};

int lockout_try(struct host_machine *machine, uint16_t iif_entry, struct outcome *outcome,
		struct diag *diag, const char *format, ...)
{
	AUTO_FREE struct attempt *attempt = malloc(sizeof(*attempt));
	va_list args;

	if (!attempt)
		return diag_no_memory(diag);
	va_start(args, format);
	vsnprintf(attempt->text, sizeof(attempt->text), format, args);
	va_end(args);
	TRY(packet_parse(&attempt->spec, attempt->text, diag));
	TRY(packet_build(&attempt->spec, &attempt->frame, diag));
	*outcome =
		host_machine_run(machine, attempt->frame.bytes, attempt->frame.length, iif_entry);
	return 0;
}

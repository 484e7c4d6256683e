#include "compiler/lockout/lockout.h"

#include <stdarg.h>

#include "compiler/packet/packet.h"

/* Room for what one packet adds to a live set. A set of its declared size is slow to allocate. */
#define EMPTIED_SET_SIZE 256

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

int lockout_try_afresh(const struct image *image, const struct lowering *lowering,
		       const char *packet, uint32_t word, struct outcome *outcome,
		       struct diag *diag)
{
	AUTO_FREE struct image_dynset *dynsets = calloc(image->dynsets.count + 1, sizeof(*dynsets));
	struct image emptied = *image;
	struct host_machine *machine;
	int status;

	if (!dynsets)
		return diag_no_memory(diag);
	for (size_t i = 0; i < image->dynsets.count; i++)
		dynsets[i] = (struct image_dynset){ .size = EMPTIED_SET_SIZE };
	emptied.dynsets.at = dynsets;
	TRY(host_machine_new(&machine, &emptied, diag));
	host_machine_set_conntrack(machine, word);
	status = lockout_try(machine, lowering->classes.interfaces.default_class, outcome, diag,
			     "%s ether saddr " NEIGHBOUR_ETHER, packet);
	host_machine_free(machine);
	return status;
}

const struct place *lockout_place(const struct image *image, const struct lowering *lowering,
				  uint32_t counter)
{
	const struct policy *policy = lowering->lists.policy;
	const uint32_t number = image_rule_of_counter(image, counter);

	vec_for_each(chain, &policy->chains) {
		if (chain_is_base(chain) &&
		    lowering->image_meta->policy_counters[chain - policy->chains.at] == counter)
			return &chain->place;
		vec_for_each(rule, &chain->rules)
			if (rule->number == number)
				return &rule->place;
	}
	return NULL;
}

/* Whatever BIRD says, the routes that are not refused must compile, and must leave the local
 * policy alone: one route that broke the update would keep all others out. */
#include "compiler/formats/flowspec/bird_reply.h"
#include "compiler/formats/flowspec/chains.h"
#include "loader/xdpcls.h"
#include "tests/fuzz/fuzz.h"

static void check_rules(const struct text *rules)
{
	struct xdpcls_diag *diag = xdpcls_diag_new(NULL, NULL);
	struct xdpcls_rule rule = { .size = sizeof(rule) };
	struct xdpcls_image *image;

	if (xdpcls_compile_bytes(&image, "rules", rules->at, rules->length, NULL, diag)) {
		fprintf(stderr, "%s\n%s\n", rules->at, xdpcls_diag_text(diag));
		abort();
	}
	for (uint32_t number = 2; xdpcls_image_rule(image, number, &rule); number++)
		if (strncmp(rule.chain, "flowspec", strlen("flowspec")) != 0 ||
		    memmem(rule.text, rule.text_length, "accept", strlen("accept")))
			abort();
	xdpcls_image_free(image);
	xdpcls_diag_free(diag);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
	const struct flow_place place = { "inet t", "flowspec", { true, true } };
	AUTO_FREE char *reply = strndup((const char *)bytes, size), *copy = strdup(reply);
	AUTO_BIRD_PROTOCOLS struct bird_protocols protocols = { 0 };
	AUTO_FLOW_ROUTES struct flow_routes routes = { 0 };
	AUTO_TEXT struct text rules = { 0 };
	struct diag diag = { 0 };

	bird_protocols_read(&protocols, copy, &diag);
	bird_routes_read(&routes, reply, &diag);
	if (!routes.all.count)
		return 0;
	flow_routes_choose(&routes, SIZE_MAX, place.sees);
	text_add(&rules,
		 "table inet t {\nchain flowspec { }\n"
		 "chain local { type filter hook prerouting priority 0; jump flowspec; }\n}\n");
	flow_chains_print(&rules, &routes, &place);
	check_rules(&rules);
	return 0;
}

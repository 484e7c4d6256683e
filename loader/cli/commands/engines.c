#include "loader/cli/cli.h"

static json_t *knobs_json(size_t engine)
{
	struct xdpcls_knob knob = { .size = sizeof(knob) };
	json_t *knobs = json_array();

	for (size_t i = 0; xdpcls_knob_at(engine, i, &knob); i++) {
		if (json_array_append_new(knobs, json_pack("{ss ss? sf sf sf}", "name", knob.name,
							   "summary", knob.summary, "default",
							   knob.initial, "least", knob.least,
							   "most", knob.most))) {
			json_decref(knobs);
			return NULL;
		}
	}
	return knobs;
}

static json_t *engines_json(void)
{
	struct xdpcls_engine engine = { .size = sizeof(engine) };
	json_t *engines = json_array();

	for (size_t i = 0; xdpcls_engine_at(i, &engine); i++) {
		if (json_array_append_new(engines,
					  json_pack("{ss ss so}", "name", engine.name, "summary",
						    engine.summary, "knobs", knobs_json(i)))) {
			json_decref(engines);
			return NULL;
		}
	}
	return engines;
}

static enum exit_status run_engines(struct invocation *call)
{
	struct xdpcls_engine engine = { .size = sizeof(engine) };
	struct xdpcls_knob knob = { .size = sizeof(knob) };
	int width = 0;

	if (call->json)
		return print_json(engines_json());
	for (size_t i = 0; xdpcls_engine_at(i, &engine); i++)
		if ((int)strlen(engine.name) > width)
			width = (int)strlen(engine.name);
	for (size_t i = 0; xdpcls_engine_at(i, &engine); i++) {
		size_t knobs = 0;

		printf("%-*s  %s", width, engine.name, engine.summary);
		for (; xdpcls_knob_at(i, knobs, &knob); knobs++)
			printf("%s%s=%g", knobs ? "," : " [", knob.name, knob.initial);
		puts(knobs ? "]" : "");
	}
	return EXIT_DONE;
}

const struct command command_engines = {
	.name = "engines",
	.operands = "",
	.summary = "list the classification algorithms",
	.option_groups = OPTIONS_JSON,
	.run = run_engines,
};

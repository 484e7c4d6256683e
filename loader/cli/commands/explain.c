#include <net/if.h>
#include <stdlib.h>
#include <unistd.h>

#include "loader/cli/membership.h"

#define LATER_SHOWN_MAX 20
#define TEXT_SHOWN_MAX 200

static struct settings {
	const char *iif;
	uint64_t packet;
	enum xdpcls_state state;
	bool steps;
} settings;

static void print_string(const char *string)
{
	print_text(string, strlen(string));
}

static void print_rule_place(const struct xdpcls_stop *stop)
{
	printf("rule %u at ", stop->number);
	print_string(stop->rule->file);
	printf(":%" PRIu64, stop->rule->line);
}

static void print_rule(const struct xdpcls_stop *stop)
{
	const struct xdpcls_rule *rule = stop->rule;
	const bool is_long = rule->text_length > TEXT_SHOWN_MAX;

	print_rule_place(stop);
	fputs(": ", stdout);
	print_text(rule->text, is_long ? TEXT_SHOWN_MAX : rule->text_length);
	fputs(is_long ? "..." : "", stdout);
	if (*rule->comment && !memmem(rule->text, rule->text_length, "comment \"", 9)) {
		fputs("  # ", stdout);
		print_string(rule->comment);
	}
}

static void print_outcome(const struct xdpcls_stop *stop)
{
	if (!strcmp(stop->outcome, "stopped"))
		fputs("  => goes on, since its limit or set update is false", stdout);
	else
		printf("  => %s%s", stop->outcome, stop->target ? " " : "");
	print_string(stop->target ?: "");
}

static void print_base_chain(const struct xdpcls_stop *stop)
{
	fputs("  chain ", stdout);
	print_string(stop->chain);
	printf(" of table %s ", stop->family);
	print_string(stop->table);
	if (stop->kind == XDPCLS_STOP_CHAIN)
		printf(", hook %s", stop->outcome);
	else if (!strcmp(stop->outcome, "local"))
		fputs(" is skipped: the destination is not --local", stdout);
	else if (!strcmp(stop->outcome, "lease"))
		fputs(" is skipped: its lease has ended", stdout);
	else
		printf(" is skipped: it is for another %s", stop->outcome);
}

static void print_stop(const struct xdpcls_stop *stop)
{
	const int indent = 4 + 2 * (int)stop->depth;

	if (stop->kind == XDPCLS_STOP_RULE) {
		printf("%*s", indent, "");
		print_rule(stop);
		print_outcome(stop);
	} else if (stop->kind == XDPCLS_STOP_END) {
		printf("%*send of chain ", indent, "");
		print_string(stop->chain);
	} else if (stop->kind == XDPCLS_STOP_POLICY) {
		printf("%*spolicy  => %s", indent, "", stop->outcome);
	} else {
		print_base_chain(stop);
	}
	putchar('\n');
	memberships_print(stop->sets, indent + 4);
}

static void print_verdict(const struct xdpcls_explanation *answer)
{
	printf("verdict: %s, ", xdpcls_verdict_name(answer->decision.verdict));
	if (!answer->decider) {
		printf("since %s (%s)", answer->cause, answer->reason);
	} else if (answer->decider->number) {
		fputs("by ", stdout);
		print_rule(answer->decider);
	} else {
		fputs("by the policy of chain ", stdout);
		print_string(answer->decider->chain);
	}
	putchar('\n');
}

static void print_later(const struct xdpcls_explanation *answer)
{
	puts("\nlater rules that also match:");
	for (size_t i = 0; i < answer->n_later && i < LATER_SHOWN_MAX; i++) {
		fputs("  ", stdout);
		print_rule(answer->later[i]);
		print_outcome(answer->later[i]);
		putchar('\n');
		memberships_print(answer->later[i]->sets, 6);
	}
	if (answer->n_later > LATER_SHOWN_MAX)
		printf("  and %zu more, which --json lists\n", answer->n_later - LATER_SHOWN_MAX);
}

static void print_address(const struct xdpcls_explanation *answer)
{
	puts(answer->sets.count ? "\nsets that hold the address:" : "\nno set holds the address");
	memberships_print(answer->sets, 2);
	puts(answer->n_naming ? "\nrules that name it, or a set that holds it:" :
				"no rule names it");
	for (size_t i = 0; i < answer->n_naming && i < LATER_SHOWN_MAX; i++) {
		fputs("  ", stdout);
		print_rule(answer->naming[i]);
		putchar('\n');
	}
	if (answer->n_naming > LATER_SHOWN_MAX)
		printf("  and %zu more, which --json lists\n", answer->n_naming - LATER_SHOWN_MAX);
}

static void print_steps(const struct xdpcls_explanation *answer, const char *engine)
{
	fputs("\nsteps of engine ", stdout);
	print_string(engine);
	printf(":\n%6s  %-9s %-8s %5s  %-22s %s\n", "step", "op", "walker", "reads", "result",
	       "at");
	for (size_t i = 0; i < answer->n_steps; i++) {
		const struct xdpcls_step *step = answer->steps[i];
		const int length = (int)strlen(step->result);

		printf("%6zu  %-9s %-8s %5" PRIu64 "  ", i + 1, step->op, step->walker ?: "-",
		       step->reads);
		print_string(step->result);
		printf("%*s", length < 22 ? 22 - length : 0, "");
		for (size_t read = 0; read < step->n_offsets; read++)
			printf(" %x", step->offsets[read]);
		puts(step->reads > step->n_offsets ? " ..." : "");
	}
}

static void print_explanation(const struct xdpcls_explanation *answer, const char *engine)
{
	fputs("packet:  ", stdout);
	print_string(answer->packet);
	printf(" (%zu bytes%s", answer->length, answer->iif ? " on " : "");
	print_string(answer->iif ?: "");
	puts(")");
	if (answer->state)
		printf("state:   %s, %s\n", answer->state,
		       answer->looked_up ? "as the lookup would say" : "but no lookup is needed");
	print_verdict(answer);
	if (answer->n_path)
		puts("\npath:");
	for (size_t i = 0; i < answer->n_path; i++)
		print_stop(answer->path[i]);
	if (answer->n_later)
		print_later(answer);
	if (answer->of_address)
		print_address(answer);
	if (settings.steps)
		print_steps(answer, engine);
}

static json_t *json_or_null(const char *string)
{
	return string ? json_text(string, strlen(string)) : json_null();
}

/* These two release @whole and return NULL if anything fails. */
static json_t *json_merged(json_t *whole, json_t *more)
{
	if (!json_object_update_new(whole, more))
		return whole;
	json_decref(whole);
	return NULL;
}

static json_t *json_appended(json_t *whole, json_t *item)
{
	if (!json_array_append_new(whole, item))
		return whole;
	json_decref(whole);
	return NULL;
}

static json_t *json_rule(const struct xdpcls_stop *stop)
{
	const struct xdpcls_rule *rule = stop->rule;

	if (!stop->number)
		return json_pack("{si sn sn sn sn}", "rule", 0, "file", "line", "text", "comment");
	return json_pack("{sI so sI so so}", "rule", (json_int_t)stop->number, "file",
			 json_or_null(rule->file), "line", (json_int_t)rule->line, "text",
			 json_text(rule->text, rule->text_length), "comment",
			 json_or_null(*rule->comment ? rule->comment : NULL));
}

static json_t *json_stops(const struct xdpcls_stop *const *stops, size_t count)
{
	static const char *const kinds[] = {
		[XDPCLS_STOP_CHAIN] = "chain",	 [XDPCLS_STOP_SKIP] = "skip",
		[XDPCLS_STOP_RULE] = "rule",	 [XDPCLS_STOP_END] = "end",
		[XDPCLS_STOP_POLICY] = "policy",
	};
	json_t *list = json_array();

	for (size_t i = 0; i < count; i++) {
		const struct xdpcls_stop *stop = stops[i];
		json_t *item =
			json_pack("{ss si ss so so ss? so}", "kind", kinds[stop->kind], "depth",
				  (int)stop->depth, "family", stop->family, "table",
				  json_or_null(stop->table), "chain", json_or_null(stop->chain),
				  "outcome", stop->outcome, "target", json_or_null(stop->target));

		if (stop->sets.count)
			item = json_merged(item,
					   json_pack("{so}", "sets", memberships_json(stop->sets)));
		list = json_appended(list,
				     stop->number ? json_merged(item, json_rule(stop)) : item);
	}
	return list;
}

static json_t *json_steps(const struct xdpcls_explanation *answer)
{
	json_t *list = json_array();

	for (size_t i = 0; i < answer->n_steps; i++) {
		const struct xdpcls_step *step = answer->steps[i];
		json_t *offsets = json_array();

		for (size_t read = 0; read < step->n_offsets; read++)
			offsets = json_appended(offsets, json_integer(step->offsets[read]));
		list = json_appended(list, json_pack("{ss ss? sI so so}", "op", step->op, "walker",
						     step->walker, "reads", (json_int_t)step->reads,
						     "result", json_or_null(step->result),
						     "offsets", offsets));
	}
	return list;
}

static json_t *json_explanation(const struct xdpcls_explanation *answer, const char *engine)
{
	static const struct xdpcls_stop nobody;
	const struct xdpcls_stop *decider = answer->decider ?: &nobody;
	json_t *whole = json_pack("{so sI so ss}", "packet", json_or_null(answer->packet), "length",
				  (json_int_t)answer->length, "iif", json_or_null(answer->iif),
				  "verdict", xdpcls_verdict_name(answer->decision.verdict));

	whole = json_merged(whole, json_rule(decider));
	whole = json_merged(whole, json_pack("{so ss? so so}", "chain",
					     json_or_null(decider->chain), "reason", answer->reason,
					     "path", json_stops(answer->path, answer->n_path),
					     "later", json_stops(answer->later, answer->n_later)));
	if (answer->state)
		whole = json_merged(whole, json_pack("{ss sb}", "state", answer->state, "looked_up",
						     answer->looked_up));
	if (answer->of_address)
		whole = json_merged(whole, json_pack("{so so}", "sets",
						     memberships_json(answer->sets), "naming",
						     json_stops(answer->naming, answer->n_naming)));
	if (!settings.steps)
		return whole;
	return json_merged(whole, json_pack("{so so}", "engine", json_or_null(engine), "steps",
					    json_steps(answer)));
}

/* The packets before the chosen one fill limits and sets, as they do for "test". */
static enum exit_status explain_captured(struct invocation *call,
					 struct xdpcls_explainer *explainer,
					 struct xdpcls_explain_opts opts,
					 const struct xdpcls_explanation **answer)
{
	const char *path = call->operands.at[call->operands.count - 1];
	struct xdpcls_packets *packets = NULL;
	int result = xdpcls_packets_open(&packets, path, call->diag);
	uint64_t count = 0;

	while (!result && count < settings.packet) {
		const void *frame;
		size_t length;

		result = xdpcls_packets_next(packets, &frame, &length, call->diag);
		if (result <= 0)
			break;
		opts.elapsed_ns = xdpcls_packets_elapsed_ns(packets);
		result = xdpcls_explain_frame(explainer, frame, length, &opts,
					      ++count == settings.packet ? answer : NULL,
					      call->diag);
	}
	xdpcls_packets_close(packets);
	if (result || *answer)
		return conclude(call, result);
	return complain(EXIT_BAD_INPUT,
			"there is no packet %" PRIu64 " in %s, which has %" PRIu64
			"\n  help: packets count from 1, as the lines of 'xdpcls test' do",
			settings.packet, path, count);
}

static bool is_file(const char *word)
{
	return !strcmp(word, "-") || !access(word, F_OK);
}

/* Whether the first operand is a rule file, and not the start of a packet in several words. */
static bool has_rules(const struct invocation *call)
{
	const char *const *words = call->operands.at;

	if (call->operands.count == 1)
		return false;
	return settings.packet || is_file(words[0]) ||
	       (!strchr(words[0], '>') && (strpbrk(words[0], "./") || strchr(words[1], ' ')));
}

static enum exit_status explain_written(struct invocation *call, struct xdpcls_explainer *explainer,
					struct xdpcls_explain_opts opts,
					const struct xdpcls_explanation **answer)
{
	const size_t first = has_rules(call);
	char *text = operands_join(call, first);
	const int result = xdpcls_explain_text(explainer, text, &opts, answer, call->diag);

	free(text);
	if (result && call->operands.count == first + 1 && is_file(call->operands.at[first]))
		return complain(
			EXIT_BAD_INPUT,
			"%s is a file, not a packet\n  help: choose one from it with --packet N",
			call->operands.at[first]);
	return conclude(call, result);
}

static enum exit_status report(const struct invocation *call,
			       const struct xdpcls_explanation *answer)
{
	struct xdpcls_image_info info = { .size = sizeof(info) };

	xdpcls_image_describe(call->image, &info);
	if (call->json)
		return print_json(json_explanation(answer, info.engine));
	print_explanation(answer, info.engine);
	return EXIT_DONE;
}

static enum exit_status open_file(struct invocation *call, struct xdpcls_explainer **explainer)
{
	if (refuse_two_inputs(call->operands.at[0], call->operands.at[1]))
		return EXIT_BAD_INPUT;
	return conclude(
		call,
		xdpcls_compile_file(&call->image, call->operands.at[0], &call->compile, call->diag) ?:
			xdpcls_explainer_open(explainer, call->image, call->diag));
}

/* Sets @sole_device if the instance filters exactly one interface. */
static enum exit_status open_running(struct invocation *call, struct xdpcls_explainer **explainer,
				     char sole_device[IF_NAMESIZE])
{
	struct xdpcls_status *status;
	int result;

	if (!settings.packet && is_file(call->operands.at[0]) && !strchr(call->operands.at[0], ':'))
		return complain(
			EXIT_BAD_INPUT,
			"'explain' needs a PACKET, and %s is a file\n  help: write a packet after the rules, or choose one from a capture with --packet N",
			call->operands.at[0]);
	if (call->groups_given & OPTIONS_COMPILE)
		return complain(
			EXIT_BAD_INPUT,
			"the running policy has its compile options built in\n  help: leave them out, or put a rule file before the packet");
	result = xdpcls_running_explainer(call->instance, explainer, &call->image, call->diag) ?:
			 xdpcls_running_status(call->instance, &status, call->diag);
	if (result)
		return conclude(call, result);
	if (status->n_attachments == 1)
		snprintf(sole_device, IF_NAMESIZE, "%s", status->attachments[0]->device);
	if (status->monitors)
		fputs("warning: the policy is in monitor mode, so a packet that it drops still passes\n",
		      stderr);
	xdpcls_status_free(status);
	return EXIT_DONE;
}

static enum exit_status run_explain(struct invocation *call)
{
	struct xdpcls_explain_opts opts = { .size = sizeof(opts),
					    .iif = settings.iif,
					    .steps = settings.steps,
					    .state = settings.state };
	const struct xdpcls_explanation *answer = NULL;
	struct xdpcls_explainer *explainer = NULL;
	char sole_device[IF_NAMESIZE] = "";
	enum exit_status status;

	if (settings.packet && call->operands.count > 2)
		return complain(
			EXIT_BAD_INPUT,
			"a captured packet takes no further fields\n  help: give only the rules and the capture, and --iif for the interface");
	status = has_rules(call) ? open_file(call, &explainer) :
				   open_running(call, &explainer, sole_device);
	if (!status) {
		opts.default_iif = *sole_device ? sole_device : NULL;
		warn_of_unused_state(call, settings.state);
		status = (settings.packet ? explain_captured : explain_written)(call, explainer,
										opts, &answer);
	}
	if (!status && answer)
		status = report(call, answer);
	xdpcls_explainer_close(explainer);
	return status;
}

static const struct option_row options[] = {
	{ "packet", "N", OPTIONS_OWN, take_count, offsetof(struct settings, packet),
	  "PACKET is a capture or trace: explain its Nth packet, from 1" },
	{ "iif", "NAME", OPTIONS_OWN, take_text, offsetof(struct settings, iif),
	  "the interface that the packet arrives on (the chain's device)" },
	{ "state", "STATE", OPTIONS_OWN, take_state, offsetof(struct settings, state),
	  "the packet's connection state, such as established (new)" },
	{ "steps", NULL, OPTIONS_OWN, take_flag, offsetof(struct settings, steps),
	  "show the engine's walk" },
	{ NULL },
};

const struct command command_explain = {
	.name = "explain",
	.operands = "[RULES] PACKET",
	.summary =
		"say why an address, or a packet such as 'tcp 192.0.2.1:1 > 192.0.2.2:80', gets its verdict",
	.least_operands = 1,
	.most_operands = SIZE_MAX,
	.option_groups = OPTIONS_COMPILE | OPTIONS_JSON,
	.run = run_explain,
	.options = options,
	.settings = &settings,
};

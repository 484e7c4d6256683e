/* The commands that write a compiled policy out: as an image, or as text. */
#include <stdlib.h>
#include <unistd.h>

#include "loader/cli/files.h"
#include "loader/cli/report/analysis.h"
#include "loader/cli/terminal.h"

static struct analysis_settings settings;

static const struct option_row convert_options[] = {
	{ "minimize", NULL, OPTIONS_OWN, take_flag, offsetof(struct analysis_settings, minimize),
	  "leave out the rules that change nothing" },
	{ "ignore-counters", NULL, OPTIONS_OWN, take_flag,
	  offsetof(struct analysis_settings, ignore_counters),
	  "with --minimize: also those that only count" },
	{ 0 },
};

static bool goes_to_stdout(const struct invocation *call)
{
	return !call->output || !strcmp(call->output, "-");
}

static enum exit_status write_image(const struct invocation *call)
{
	size_t size;
	const void *bytes = xdpcls_image_bytes(call->image, &size);

	if (!goes_to_stdout(call))
		return save_whole(call->output, bytes, size);
	terminal_unguard_stdout();
	fwrite(bytes, 1, size, stdout);
	return EXIT_DONE;
}

/* A file gets the same text as standard output. */
static enum exit_status write_text(const struct invocation *call)
{
	size_t size;
	const char *text = xdpcls_image_text(call->image, &size);
	enum exit_status status;
	char *copy;

	if (goes_to_stdout(call)) {
		fwrite(text, 1, size, stdout);
		return EXIT_DONE;
	}
	copy = strndup(text, size);
	if (!copy)
		return complain(EXIT_REFUSED, "out of memory");
	status = save_whole(call->output, copy, text_defuse(copy, size));
	free(copy);
	return status;
}

static int compile_least(struct invocation *call)
{
	const struct xdpcls_analysis_opts opts = analysis_opts_of(call, &settings);
	struct xdpcls_rules *rules = NULL;
	uint64_t n_removed = 0;
	int result = xdpcls_rules_read(&rules, call->operands.at[0], &call->compile, call->diag);

	if (!result)
		result = xdpcls_minimize(&call->image, &n_removed, rules, &opts, call->diag);
	progress_end();
	if (!result)
		fprintf(stderr, "removed %" PRIu64 " rule%s; every verdict is proved the same\n",
			n_removed, plural(n_removed));
	xdpcls_rules_free(rules);
	return result;
}

static enum exit_status compile_and_write(struct invocation *call, const char *what,
					  enum exit_status (*write_out)(const struct invocation *))
{
	int result;

	if (!goes_to_stdout(call) && is_same_file(call->operands.at[0], call->output))
		return complain(
			EXIT_BAD_INPUT,
			"the %s would overwrite the rules in %s\n  help: give -o another file",
			what, call->output);
	result = settings.minimize ? compile_least(call) :
				     xdpcls_compile_file(&call->image, call->operands.at[0],
							 &call->compile, call->diag);
	return result ? conclude(call, result) : write_out(call);
}

static enum exit_status report(const struct invocation *call)
{
	struct xdpcls_image_info info = { .size = sizeof(info) };

	xdpcls_image_describe(call->image, &info);
	if (call->json)
		return print_json(json_pack(
			"{ss sI sI sI sI}", "engine", info.engine, "rules", (json_int_t)info.rules,
			"stages", (json_int_t)info.stages, "table_bytes",
			(json_int_t)info.table_bytes, "worst_steps", (json_int_t)info.worst_steps));
	fprintf(goes_to_stdout(call) ? stderr : stdout,
		"%" PRIu64 " rule%s, engine %s, %" PRIu64 " bytes of tables, at most %" PRIu64
		" step%s for a packet\n",
		info.rules, plural(info.rules), info.engine, info.table_bytes, info.worst_steps,
		plural(info.worst_steps));
	return EXIT_DONE;
}

static enum exit_status run_compile(struct invocation *call)
{
	enum exit_status status;

	if (!call->output || (goes_to_stdout(call) && isatty(STDOUT_FILENO)))
		return complain(EXIT_BAD_INPUT,
				"the image needs a file or a pipe to go to\n  help: add -o IMAGE");
	if (call->json && goes_to_stdout(call))
		return complain(
			EXIT_BAD_INPUT,
			"the image and the JSON would share standard output\n  help: give -o a file");
	status = compile_and_write(call, "image", write_image);
	return status ? status : report(call);
}

/* It compiles the policy in full, so that it refuses exactly what load refuses. */
static enum exit_status run_convert(struct invocation *call)
{
	if (settings.ignore_counters && !settings.minimize)
		return complain(EXIT_BAD_INPUT,
				"--ignore-counters is for minimizing\n  help: add --minimize");
	return compile_and_write(call, "text", write_text);
}

const struct command command_compile = {
	.name = "compile",
	.operands = "RULES -o IMAGE",
	.summary = "save an image, which load and test take in place of rules",
	.least_operands = 1,
	.most_operands = 1,
	.option_groups = OPTIONS_OUTPUT | OPTIONS_COMPILE | OPTIONS_JSON,
	.run = run_compile,
};

const struct command command_convert = {
	.name = "convert",
	.operands = "RULES",
	.summary = "print rules of any format in nftables syntax",
	.least_operands = 1,
	.most_operands = 1,
	.option_groups = OPTIONS_OUTPUT | OPTIONS_COMPILE | OPTIONS_OWN,
	.run = run_convert,
	.options = convert_options,
	.settings = &settings,
};

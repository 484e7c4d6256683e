/* Declarations shared by the commands. The CLI does all the printing, and uses the library only
 * through its public header. */
#pragma once

#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>
#include <string.h>

#include "loader/xdpcls.h"

enum exit_status {
	EXIT_DONE = 0,
	EXIT_FOUND = 1,
	EXIT_BAD_INPUT = 2,
	EXIT_REFUSED = 3,
};

/* Every command takes --name and --help. */
enum option_group {
	OPTIONS_COMMON = 1 << 0,
	OPTIONS_JSON = 1 << 1,
	OPTIONS_COMPILE = 1 << 2,
	OPTIONS_MODE = 1 << 3,
	OPTIONS_LOAD = 1 << 4,
	OPTIONS_TEST = 1 << 5,
	OPTIONS_OUTPUT = 1 << 6,
	OPTIONS_BENCH = 1 << 7,
	OPTIONS_LOG = 1 << 8,
	OPTIONS_ADD = 1 << 9,
	OPTIONS_OWN = 1 << 10,	/* specific to one command, and declared in its file */
	OPTIONS_LIST = 1 << 11, /* how lists are read; OPTIONS_COMPILE has these too */
	OPTIONS_SAMPLE = 1 << 14,
	OPTIONS_TRIAL = 1 << 15,
};

struct option_row {
	const char *name;
	const char *value; /* NULL for a flag; in brackets if the value is optional */
	enum option_group group;
	/* Parses @text into @field. Returns NULL, or a description of what was expected. */
	const char *(*take)(void *field, const char *text);
	size_t field; /* offset in the invocation, or for OPTIONS_OWN in the command's settings */
	const char *summary;
	char letter;
};

struct words {
	const char **at;
	size_t count;
};

/* One run of a command: its arguments, and the handles that main() frees after it. */
struct invocation {
	const struct command *command;
	struct words operands, engines, devices, chains, lists, ipset_files, local_prefixes, select;
	const char *name, *output, *packets, *plot, *pcap, *timeout;
	uint64_t count; /* 0: no limit */
	bool help, json, csv;
	unsigned int groups_given; /* each enum option_group that some option was from */
	enum xdpcls_mode mode;
	enum xdpcls_state state;
	uint32_t confirm_within;
	bool monitor, drop_additions;
	struct xdpcls_compile_opts compile;
	struct xdpcls_classifier_opts classifier;
	struct xdpcls_sampler_opts sampler;

	struct xdpcls_diag *diag;
	struct xdpcls_instance *instance;
	struct xdpcls_image *image;
};

struct command {
	const char *name;
	const char *operands; /* as the usage line shows them */
	const char *summary;
	size_t least_operands, most_operands;
	unsigned int option_groups;
	enum exit_status (*run)(struct invocation *call);
	const struct option_row *options; /* its own, ended by a nameless row; may be NULL */
	void *settings;
};

extern const struct command command_load, command_attach, command_detach, command_unload,
	command_status, command_list, command_stats, command_counters, command_reset,
	command_restore, command_test, command_engines, command_compile, command_convert,
	command_bench, command_log, command_capture, command_confirm, command_rollback,
	command_promote, command_discard, command_update, command_add, command_del, command_get,
	command_fill, command_explain, command_check, command_diff, command_assert, command_top,
	command_traffic, command_follow, command_offload, command_suggest;

/* additions.c */
/* Reads the running policy's additions, or leaves @additions NULL with a warning. */
void additions_read(const struct invocation *call, const struct xdpcls_rules *next,
		    struct xdpcls_additions **additions);
/* These accept NULL for no additions. */
void additions_report(FILE *out, const struct xdpcls_additions *additions, bool all_dropped);
json_t *additions_json(const struct xdpcls_additions *additions, bool all_dropped);
/* Adds that array to the object @document, and returns it. On failure, releases it and returns
 * NULL. */
json_t *additions_attach(json_t *document, const struct xdpcls_additions *additions,
			 bool all_dropped);
/* Reads the additions, and reports them on standard error. */
void additions_note(const struct invocation *call);

/* offloaded.c */
void offload_print(const struct xdpcls_offload_status *status);
/* Prints what the copy drops by, with no line end. */
void offload_print_share(const struct xdpcls_offload_status *status);
/* @status may be NULL. */
json_t *offload_json(const struct xdpcls_offload_status *status);

/* shadowed.c */
/* Formats what both policies decide, and by which rules. User text in it is not escaped. */
void difference_describe(const struct xdpcls_stats *stats,
			 const struct xdpcls_shadow_difference *difference, char *line,
			 size_t size);
/* The same as an object, with its count. */
json_t *difference_json(const struct xdpcls_stats *stats,
			const struct xdpcls_shadow_difference *difference);
/* Prints one line of totals. */
void shadow_print(const struct xdpcls_shadow *shadow);
/* @shadow may be NULL. The differences are listed only with @stats. */
json_t *shadow_json(const struct xdpcls_shadow *shadow, const struct xdpcls_stats *stats);

/* ssh.c */
/* The $SSH_CONNECTION that this command runs in, or NULL. The caller frees it. */
char *ssh_connection_find(void);

/* options.c */
const char *take_flag(void *field, const char *text);	 /* bool */
const char *take_text(void *field, const char *text);	 /* const char * */
const char *take_word(void *field, const char *text);	 /* struct words */
const char *take_count(void *field, const char *text);	 /* uint64_t */
const char *take_seconds(void *field, const char *text); /* uint32_t */
const char *take_state(void *field, const char *text);	 /* enum xdpcls_state */
const char *take_size(void *field, const char *text);	 /* size_t */
enum exit_status options_parse(struct invocation *call, int argc, char **argv);
/* Returns the operands from @first on, with spaces between them. The caller frees it. */
char *operands_join(const struct invocation *call, size_t first);
void options_print_help(const struct command *command);
void options_free(struct invocation *call);

/* output.c */
/* Turns a library result into an exit status, and prints the diag if it is a negative errno. */
enum exit_status conclude(const struct invocation *call, int result);
enum exit_status complain(enum exit_status status, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
/* Reports errno as a failure to write @path. */
enum exit_status complain_of_writing(const char *path);
/* Complains if both are standard input. @packets may be NULL. */
enum exit_status refuse_two_inputs(const char *rules, const char *packets);
/* Warns if a @state is given, and no rule of the call's image tests it. */
void warn_of_unused_state(const struct invocation *call, enum xdpcls_state state);
/* Prints user-supplied text, with its control characters made harmless. */
void print_text(const char *text, size_t length);
/* Converts user-supplied text to a JSON string. Bytes that are not UTF-8 become U+FFFD. */
json_t *json_text(const char *text, size_t length);
void print_json_text(const char *text, size_t length);
/* Prints and releases @document, which is NULL if making it failed. */
enum exit_status print_json(json_t *document);
/* Prints the start of a rule's JSON object. Rules are streamed, since there may be a million. */
void print_json_rule_start(uint32_t number, const struct xdpcls_rule *rule, bool first);
/* Reports a failure to write standard output. */
enum exit_status output_finish(enum exit_status status);

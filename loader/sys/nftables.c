#include "loader/sys/nftables.h"

#include <dlfcn.h>
#include <nftables/libnftables.h>

#define LIBRARY "libnftables.so.1"

#define FUNCTIONS(F)                \
	F(nft_ctx_new)              \
	F(nft_ctx_free)             \
	F(nft_ctx_output_set_flags) \
	F(nft_ctx_set_output)       \
	F(nft_run_cmd_from_buffer)

struct job {
#define DECLARE(name) __typeof__(name) *(name);
	FUNCTIONS(DECLARE)
	const struct nftables_command *commands;
	size_t count;
	bool translate_xt;
};

/* The library stays loaded, so later calls cost little. */
static bool find_functions(struct job *job)
{
	void *library = dlopen(LIBRARY, RTLD_NOW | RTLD_LOCAL);

#define FIND(name) &&(job->name = dlsym(library, #name))
	return library FUNCTIONS(FIND);
}

/* Where version 1.0.6 finds no extension, it says so on standard error and lists the rule without
 * it. This writes into the listing what later versions do, and passes other messages on. */
static ssize_t take_message(void *listing, const char *message, size_t size)
{
	char line[128], kind[8], name[32];
	int length = 0;

	snprintf(line, sizeof(line), "%.*s", (int)size, message);
	if (sscanf(line, "XT %7s %31s not found\n%n", kind, name, &length) != 2 ||
	    (size_t)length != size)
		return write(STDERR_FILENO, message, size);
	return fprintf(listing, "xt %s \"%s\"", kind, name) < 0 ? -1 : (ssize_t)size;
}

/* libnftables flushes its output after every word. Behind this, that costs no system call. */
static ssize_t take_words(void *listing, const char *words, size_t size)
{
	return (ssize_t)fwrite(words, 1, size, listing);
}

static int run_job(const void *argument)
{
	/* libxtables translates nothing if it finds no extensions. */
	static char *no_extensions[] = { "XTABLES_LIBDIR=/proc/none", NULL };
	const struct job *job = argument;
	FILE *output = fdopen(STDOUT_FILENO, "w");
	FILE *messages = fopencookie(output, "w", (cookie_io_functions_t){ .write = take_message });
	FILE *words = fopencookie(output, "w", (cookie_io_functions_t){ .write = take_words });
	bool failed = false;

	if (!output || !messages || !words || setvbuf(words, NULL, _IONBF, 0) ||
	    setvbuf(messages, NULL, _IOLBF, 0))
		return EXIT_FAILURE;
	stderr = messages;
	if (!job->translate_xt)
		environ = no_extensions;
	for (size_t i = 0; i < job->count && !failed; i++) {
		const struct nftables_command *command = &job->commands[i];
		/* A context caches only what its first command needs, so each gets its own. */
		struct nft_ctx *context = job->nft_ctx_new(NFT_CTX_DEFAULT);

		job->nft_ctx_set_output(context, words);
		job->nft_ctx_output_set_flags(
			context, NFT_CTX_OUTPUT_NUMERIC_PROTO |
					 (command->terse ? NFT_CTX_OUTPUT_TERSE : 0) |
					 (command->stateless ? NFT_CTX_OUTPUT_STATELESS : 0));
		failed = job->nft_run_cmd_from_buffer(context, command->text) ||
			 fputc('\0', output) == EOF;
		if (i + 1 < job->count)
			job->nft_ctx_free(context);
	}
	return fflush(messages) || fflush(output) || failed;
}

int nftables_start(struct child *child, const struct nftables_command *commands, size_t count,
		   bool translate_xt, struct diag *diag)
{
	struct job job = { .commands = commands, .count = count, .translate_xt = translate_xt };

	if (!find_functions(&job))
		return diag_system(diag, -ELIBACC,
				   "cannot load libnftables: %s" HELP
				   "install the package libnftables1",
				   dlerror());
	return child_start(child, "libnftables",
			   "check that 'nft list ruleset' works for the same user", run_job, &job,
			   diag);
}

int nftables_run(const char *commands, struct text *output, struct diag *diag)
{
	AUTO_CHILD struct child child = { 0 };
	AUTO_TEXT struct text unwanted = { 0 };

	output = output ?: &unwanted;
	TRY(nftables_start(&child, &(struct nftables_command){ commands }, 1, false, diag));
	TRY(child_finish(&child, output, diag));
	output->length = strlen(output->at);
	return 0;
}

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

static int run_job(const void *argument)
{
	/* libxtables translates nothing if it finds no extensions. */
	static char *no_extensions[] = { "XTABLES_LIBDIR=/dev/null/none", NULL };
	const struct job *job = argument;
	FILE *output = fdopen(STDOUT_FILENO, "w");
	bool failed = !output;

	if (!job->translate_xt)
		environ = no_extensions;
	for (size_t i = 0; i < job->count && !failed; i++) {
		const struct nftables_command *command = &job->commands[i];
		/* A context caches only what its first command needs, so each gets its own. */
		struct nft_ctx *context = job->nft_ctx_new(NFT_CTX_DEFAULT);

		job->nft_ctx_set_output(context, output);
		job->nft_ctx_output_set_flags(
			context, NFT_CTX_OUTPUT_NUMERIC_PROTO |
					 (command->terse ? NFT_CTX_OUTPUT_TERSE : 0) |
					 (command->stateless ? NFT_CTX_OUTPUT_STATELESS : 0));
		failed = job->nft_run_cmd_from_buffer(context, command->text) ||
			 fputc('\0', output) == EOF;
		if (i + 1 < job->count)
			job->nft_ctx_free(context);
	}
	return (output && fclose(output)) || failed;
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

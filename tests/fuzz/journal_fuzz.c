/* The input is commands for a large policy, then perhaps a '~' and damage to their stored journal:
 * three bytes for each offset and new byte. A sound journal must replay to the policy that the
 * commands make. A damaged one is refused, or else safe to replay and to make a patch of. */
#include "compiler/formats/format.h"
#include "compiler/formats/print/print.h"
#include "compiler/metadata/metadata.h"
#include "compiler/update/patch.h"
#include "tests/fuzz/fuzz.h"

static struct image base;

static void base_read(struct policy *policy)
{
	struct compile_options options;
	struct diag diag = { 0 };

	require(!metadata_read(policy, &options, &base, &diag), "the image reads", "", diag.text);
}

static void print_with_handles(const struct policy *policy, struct text *out)
{
	policy_print(policy, out, &(struct print_observer){ .shows_handles = true });
}

/* Prints the replayed policy, unless the journal is refused. */
static void replay(const struct text *stored, struct text *out)
{
	AUTO_JOURNAL struct journal journal = { 0 };
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_PATCH struct patch patch = { 0 };
	struct diag diag = { 0 };

	text_add(out, "");
	if (journal_decode(&journal, stored->at, stored->length, &base))
		return;
	patch_make(&patch, &journal, &base);
	base_read(&policy);
	if (!journal_replay(&policy, &journal, &base, &diag))
		print_with_handles(&policy, out);
}

static void check_replay(const struct source *commands, const struct text *replayed)
{
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_TEXT struct text applied = { 0 };
	struct diag diag = { 0 };

	base_read(&policy);
	require(!nft_apply(&policy, commands, &diag), "what a journal takes applies",
		commands->bytes, diag.text);
	print_with_handles(&policy, &applied);
	require(!strcmp(applied.at, replayed->at), "the journal replays its commands",
		commands->bytes, replayed->at);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
	AUTO_FREE char *text = strndup((const char *)bytes, size);
	const struct source commands = { "f", text, strcspn(text, "~") };
	AUTO_TEXT struct text stored = { 0 }, replayed = { 0 };
	AUTO_JOURNAL struct journal journal = { 0 };
	struct diag diag = { 0 };
	size_t at = commands.size + 1;

	if (!base.bytes)
		sample_compile(&base, true);
	text[commands.size] = '\0';
	if (may_include_a_path(bytes, commands.size) ||
	    journal_extend(&journal, &(struct journal){ 0 }, &base, &commands, &diag))
		return 0;
	journal_encode(&journal, &stored);
	for (; at + 3 <= size; at += 3)
		stored.at[(bytes[at] << 8 | bytes[at + 1]) % stored.length] = (char)bytes[at + 2];
	replay(&stored, &replayed);
	if (at == commands.size + 1)
		check_replay(&commands, &replayed);
	return 0;
}

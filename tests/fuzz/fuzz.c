#include "tests/fuzz/fuzz.h"

#include <linux/rtnetlink.h>

#include "compiler/compile.h"
#include "compiler/formats/decode.h"
#include "compiler/formats/print/print.h"
#include "compiler/formats/read.h"
#include "compiler/prefilter/prefilter.h"

void require(bool holds, const char *claim, const char *text, const char *detail)
{
	if (holds)
		return;
	fprintf(stderr, "it is false that %s:\n%s\n%s\n", claim, text, detail);
	abort();
}

static struct source source_of(const void *bytes, size_t size)
{
	struct source source = { .name = "f", .bytes = calloc(size + 1, 1), .size = size };

	if (!source.bytes)
		abort();
	if (size)
		memcpy(source.bytes, bytes, size);
	return source;
}

bool may_include_a_path(const uint8_t *bytes, size_t size)
{
	AUTO_SOURCE struct source source = source_of(bytes, size);
	AUTO_ARENA struct arena scratch = { 0 };
	struct source text = source;
	struct diag diag = { 0 };

	return !source_decode(&text, &scratch, &diag) && strcasestr(text.bytes, "include") &&
	       strchr(text.bytes, '/');
}

static int read_bytes(struct policy *policy, const char *format, const void *bytes, size_t size,
		      struct diag *diag)
{
	AUTO_SOURCE struct source source = source_of(bytes, size);

	return policy_read(policy, &source, &(struct read_options){ .format = format }, diag);
}

static bool compiles(const struct policy *policy, const char *text, struct diag *diag)
{
	const struct compile_options options = { .max_bytes = 64 << 20 };
	struct image image = { 0 };
	const int status = policy_compile(policy, &options, &image, diag);

	image_free(&image);
	require(!status || diag->blame == BLAME_INPUT, "a refusal blames the input", text,
		diag->text);
	return !status;
}

void sample_compile(struct image *image, bool indexed)
{
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_TEXT struct text text = { 0 };
	struct diag diag = { 0 };

	text_add(&text,
		 "set bans { type ipv4_addr; flags timeout; size 8; elements = { 192.0.2.1 } }\n"
		 "set nets { type ipv4_addr; flags interval; elements = { 10.0.0.0/8 } }\n"
		 "iifname \"eth*\" ip saddr @bans log prefix \"ban\" drop comment \"bans\"\n"
		 "tcp dport vmap { 22 : drop, 80 : jump web }\n"
		 "ip daddr @nets udp dport 53 accept\n"
		 "ip6 saddr 2001:db8::/32 drop\n");
	for (int port = 1000; port < (indexed ? 1520 : 1004); port++)
		text_printf(&text, "udp dport %d drop\n", port);
	text_add(&text, "chain web { tcp flags syn limit rate 9/second accept; }\n");
	require(!read_bytes(&policy, "nft", text.at, text.length, &diag) &&
			!policy_compile(&policy, &(struct compile_options){ 0 }, image, &diag),
		"the sample compiles", text.at, diag.text);
	require(!!image->lines.count == indexed, "only the large sample has an index", "", "");
}

/* Returns whether the bytes are read. */
static bool prefilter_reads_again(const struct read_options *options, const uint8_t *bytes,
				  size_t size)
{
	static const struct host_route own = { { 1, 1 }, FAMILY_IPV4, RTN_LOCAL };
	static const struct host_facts host = { &own, 1, .forwards = { true, true } };
	static const struct prefilter_options plain = { .syn_is_new = true };
	static const struct prefilter_options offloading = {
		.conntrack = true, .reject_rate = 1, .lease_ms = 1, .host = &host
	};
	AUTO_SOURCE struct source source = source_of(bytes, size);
	AUTO_POLICY struct policy firewall = { 0 };
	AUTO_POLICY struct policy filter = { 0 };
	AUTO_TEXT struct text printed = { 0 };
	struct diag diag = { 0 };

	if (policy_read(&firewall, &source, options, &diag)) {
		require(diag.placed, "a refusal has a place", "", diag.text);
		return false;
	}
	require(!policy_prefilter(&firewall, options->from_kernel ? &offloading : &plain,
				  &(struct compile_options){ 0 }, NULL, &diag),
		"whatever reads has a prefilter", "", diag.text);
	policy_print(&firewall, &printed, NULL);
	if (firewall.chains.count && compiles(&firewall, printed.at, &diag))
		require(!read_bytes(&filter, "nft", printed.at, printed.length, &diag),
			"the printed prefilter reads", printed.at, diag.text);
	return true;
}

void fuzz_reader(const char *format, const uint8_t *bytes, size_t size)
{
	AUTO_POLICY struct policy first = { 0 };
	AUTO_POLICY struct policy second = { 0 };
	AUTO_TEXT struct text printed = { 0 };
	AUTO_TEXT struct text again = { 0 };
	struct read_options options = { format, .for_prefilter = true, .from_kernel = true };
	struct diag diag = { 0 };
	bool has_prefilter;

	if (may_include_a_path(bytes, size))
		return;
	prefilter_reads_again(&options, bytes, size);
	options.from_kernel = false;
	has_prefilter = prefilter_reads_again(&options, bytes, size);
	if (read_bytes(&first, format, bytes, size, &diag)) {
		require(diag.placed, "a refusal has a place", "", diag.text);
		return;
	}
	require(has_prefilter, "whatever reads is also read for a prefilter", "", "");
	text_add(&printed, "");
	policy_print(&first, &printed, NULL);
	if (!compiles(&first, printed.at, &diag))
		return;
	require(!read_bytes(&second, "nft", printed.at, printed.length, &diag),
		"the printed policy reads", printed.at, diag.text);
	text_add(&again, "");
	policy_print(&second, &again, NULL);
	require(!strcmp(printed.at, again.at), "it prints as itself", printed.at, again.at);
	require(compiles(&second, printed.at, &diag), "it compiles", printed.at, diag.text);
}

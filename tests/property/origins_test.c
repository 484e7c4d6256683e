/* A set names exactly the lines of its file that hold an address, however it has merged them. */
#include "compiler/base/literal.h"
#include "loader/xdpcls.h"
#include "tests/support/harness/harness.h"

#define ROUNDS 24
#define ENTRIES 20
#define SPAN 96

struct trial {
	bool ipv6, as_rules;
	u128 base; /* the entries are offsets from it */
	struct {
		uint64_t lo, hi;
	} entries[ENTRIES];
};

static void address_print(struct text *out, const struct trial *trial, uint64_t offset)
{
	if (trial->ipv6)
		ipv6_print(out, trial->base + offset);
	else
		ipv4_print(out, trial->base + offset);
}

/* Entry i is on line i + 2. */
static void trial_print(struct text *out, struct trial *trial)
{
	if (trial->as_rules)
		text_printf(out,
			    "set s { type ipv%d_addr; flags interval; auto-merge; elements = {",
			    trial->ipv6 ? 6 : 4);
	for (int i = 0; i < ENTRIES; i++) {
		trial->entries[i].lo = random_below(SPAN - 8);
		trial->entries[i].hi = trial->entries[i].lo + 1 + random_below(8);
		text_add(out, "\n");
		address_print(out, trial, trial->entries[i].lo);
		text_add(out, "-");
		address_print(out, trial, trial->entries[i].hi);
		text_printf(out, "%s # remark %d", trial->as_rules ? "," : "", i);
	}
	text_add(out, trial->as_rules ? "\n} }\ndrop\n" : "\n");
}

static void check_address(struct xdpcls_explainer *explainer, const struct trial *trial,
			  uint64_t offset, struct xdpcls_diag *diag)
{
	const char *set = trial->as_rules ? "s" : trial->ipv6 ? "listed6" : "listed4";
	AUTO_TEXT struct text address = { 0 };
	struct xdpcls_memberships found;
	size_t count = 0;

	address_print(&address, trial, offset);
	CHECK_EQ(xdpcls_explain_element(explainer, set, address.at, &found, diag), 0);
	CHECK_EQ(found.count, 1);
	for (int i = 0; i < ENTRIES; i++) {
		char remark[32];

		if (offset < trial->entries[i].lo || offset > trial->entries[i].hi)
			continue;
		CHECK(count < found.at[0]->n_entries);
		snprintf(remark, sizeof(remark), "remark %d", i);
		CHECK_STR(found.at[0]->entries[count]->file, "f");
		CHECK_STR(found.at[0]->entries[count]->remark, remark);
		CHECK_EQ(found.at[0]->entries[count++]->line, i + 2);
	}
	CHECK_EQ(found.at[0]->n_entries, count);
	CHECK_EQ(found.at[0]->holds, count > 0);
}

TEST(an_address_has_the_lines_that_hold_it)
{
	struct xdpcls_diag *diag = xdpcls_diag_new(NULL, NULL);

	for (int round = 0; round < ROUNDS; round++) {
		struct trial trial = { .ipv6 = round & 1, .as_rules = round & 2 };
		const u128 top = low_bits(trial.ipv6 ? 128 : 32) - SPAN;
		const u128 bases[] = { 0, top, ((u128)random_u64() << 64 | random_u64()) % top };
		AUTO_TEXT struct text text = { 0 };
		struct xdpcls_explainer *explainer;
		struct xdpcls_image *image;

		trial.base = bases[round % ARRAY_SIZE(bases)];
		trial_print(&text, &trial);
		if (xdpcls_compile_bytes(&image, "f", text.at, text.length, NULL, diag))
			FAIL("%s", xdpcls_diag_text(diag));
		CHECK_EQ(xdpcls_explainer_open(&explainer, image, diag), 0);
		for (uint64_t offset = 0; offset <= SPAN; offset++)
			check_address(explainer, &trial, offset, diag);
		xdpcls_explainer_close(explainer);
		xdpcls_image_free(image);
	}
	xdpcls_diag_free(diag);
}

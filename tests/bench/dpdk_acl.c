#include "tests/bench/dpdk_acl.h"

#include <err.h>
#include <rte_acl.h>
#include <rte_eal.h>
#include <rte_memory.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "tests/bench/player.h"

/* On some large sets the build would take all the memory there is. */
#define BUILD_BYTES_MAX (6ull << 30)
#define BUILD_SECONDS_MAX 120

RTE_ACL_RULE_DEF(acl_rule, COLUMNS);

static const struct rte_acl_config config = {
	.num_categories = 1,
	.num_fields = COLUMNS,
	.defs = {
		{ RTE_ACL_FIELD_TYPE_BITMASK, 1, 0, 0, offsetof(struct tape_header, protocol) },
		{ RTE_ACL_FIELD_TYPE_MASK, 4, 1, 1, offsetof(struct tape_header, src) },
		{ RTE_ACL_FIELD_TYPE_MASK, 4, 2, 2, offsetof(struct tape_header, dst) },
		{ RTE_ACL_FIELD_TYPE_RANGE, 2, 3, 3, offsetof(struct tape_header, sport) },
		{ RTE_ACL_FIELD_TYPE_RANGE, 2, 4, 3, offsetof(struct tape_header, dport) },
	},
};

static const char *const method_names[] = {
	[RTE_ACL_CLASSIFY_SCALAR] = "scalar",	    [RTE_ACL_CLASSIFY_SSE] = "sse",
	[RTE_ACL_CLASSIFY_AVX2] = "avx2",	    [RTE_ACL_CLASSIFY_NEON] = "neon",
	[RTE_ACL_CLASSIFY_ALTIVEC] = "altivec",	    [RTE_ACL_CLASSIFY_AVX512X16] = "avx512x16",
	[RTE_ACL_CLASSIFY_AVX512X32] = "avx512x32",
};

static int ask_for_huge_pages(const struct rte_memseg_list *list, UNUSED void *context)
{
	madvise(list->base_va, list->len, MADV_HUGEPAGE);
	return 0;
}

/* DPDK touches no device, and needs no huge pages to be reserved. */
static void dpdk_start(void)
{
	char *words[] = { "race",
			  "--no-huge",
			  "--no-pci",
			  "--no-shconf",
			  "--no-telemetry",
			  "-m4096",
			  "--force-max-simd-bitwidth=512",
			  "--log-level=*:error",
			  "-l0" };

	if (rte_eal_init(ARRAY_SIZE(words), words) < 0)
		errx(2, "cannot start DPDK");
	rte_memseg_list_walk(ask_for_huge_pages, NULL);
}

static void add_rule(struct rte_acl_ctx *acl, const struct classbench_set *set, size_t index)
{
	const uint32_t *lo = set->rules[index].lo, *hi = set->rules[index].hi;
	struct acl_rule rule = { .data = { .category_mask = 1,
					   .priority = set->count - index,
					   .userdata = index + 1 } };

	rule.field[0].value.u8 = lo[COLUMN_PROTOCOL];
	rule.field[0].mask_range.u8 = lo[COLUMN_PROTOCOL] == hi[COLUMN_PROTOCOL] ? 0xff : 0;
	for (int column = COLUMN_SRC; column <= COLUMN_DST; column++) {
		rule.field[1 + column].value.u32 = lo[column];
		rule.field[1 + column].mask_range.u32 = 32 - bit_length(hi[column] - lo[column]);
	}
	for (int column = COLUMN_SPORT; column <= COLUMN_DPORT; column++) {
		rule.field[1 + column].value.u16 = lo[column];
		rule.field[1 + column].mask_range.u16 = hi[column];
	}
	if (rte_acl_add_rules(acl, (const struct rte_acl_rule *)&rule, 1))
		errx(2, "rte_acl refuses rule %zu", index + 1);
}

struct rte_acl_ctx *acl_build(const struct classbench_set *set, double *seconds)
{
	const struct rte_acl_param param = { "race", SOCKET_ID_ANY, sizeof(struct acl_rule),
					     set->count };
	struct rte_acl_ctx *acl;
	double start;
	int failed;

	dpdk_start();
	acl = rte_acl_create(&param);
	if (!acl)
		errx(2, "rte_acl_create failed");
	for (size_t i = 0; i < set->count; i++)
		add_rule(acl, set, i);
	if (setrlimit(RLIMIT_DATA, &(struct rlimit){ BUILD_BYTES_MAX, BUILD_BYTES_MAX }))
		err(2, "setrlimit");
	alarm(BUILD_SECONDS_MAX);
	start = now_seconds();
	failed = rte_acl_build(acl, &config);
	*seconds = now_seconds() - start;
	alarm(0);
	if (failed)
		warnx("rte_acl cannot build these rules: %s", strerror(-failed));
	return failed ? NULL : acl;
}

static void classify(struct rte_acl_ctx *acl, const struct tape_header *headers, uint32_t *rules,
		     uint32_t count)
{
	const uint8_t *keys[ACL_BURST];

	for (uint32_t i = 0; i < count; i++)
		keys[i] = (const uint8_t *)&headers[i];
	rte_acl_classify(acl, keys, rules, count, 1);
}

void acl_classify(struct rte_acl_ctx *acl, const struct tape_header *headers, uint32_t *rules)
{
	classify(acl, headers, rules, ACL_BURST);
}

double acl_ns(struct rte_acl_ctx *acl, const struct tape *tape, uint32_t burst)
{
	const double start = now_seconds();
	uint32_t rules[ACL_BURST];

	for (uint32_t first = 0; first < TAPE_HEADERS; first += burst)
		classify(acl, &tape->headers[first], rules, burst);
	return (now_seconds() - start) * 1e9 / TAPE_HEADERS;
}

const char *acl_choose_method(struct rte_acl_ctx *acl, const struct tape *tape)
{
	double best_ns[ARRAY_SIZE(method_names)] = { 0 };
	size_t best = RTE_ACL_CLASSIFY_SCALAR;

	for (int round = 0; round < 3; round++)
		for (size_t method = RTE_ACL_CLASSIFY_SCALAR; method < ARRAY_SIZE(best_ns);
		     method++) {
			if (rte_acl_set_ctx_classify(acl, method))
				continue;
			keep_best(&best_ns[method], acl_ns(acl, tape, ACL_BURST));
			if (best_ns[method] < best_ns[best])
				best = method;
		}
	rte_acl_set_ctx_classify(acl, best);
	return method_names[best];
}

/* Cards that no test machine has, described as their drivers' sources say. */
#include "loader/interfaces/coverage.h"
#include "loader/interfaces/naming.h"
#include "loader/sys/quirks.h"
#include "tests/support/fixtures/compiled.h"
#include "tests/support/harness/harness.h"

#define ETH0(mtu_) ((struct link){ .name = "eth0", .ifindex = 2, .mtu = (mtu_), .max_mtu = 9216 })
#define NO_CURE NULL

TEST(a_refusal_gets_the_drivers_cure)
{
	static const struct {
		struct driver driver;
		uint32_t mtu;
		const char *cure;
	} rows[] = {
		{ { "gve", .channels = { 8, 8 }, .max_channels = { 8, 8 }, true, XDP_CAN_RUN },
		  1460,
		  "ethtool -L eth0 rx 4 tx 4" },
		{ { "gve", .channels = { 8, 4 }, .max_channels = { 8, 8 }, true, XDP_CAN_RUN },
		  8896,
		  "ethtool -L eth0 rx 4 tx 4; ip link set eth0 mtu 2032" },
		{ { "gve", .channels = { 4, 4 }, .max_channels = { 8, 8 }, true, XDP_CAN_RUN },
		  1460,
		  "" },
		{ { "gve", .channels = { 8, 8 }, .max_channels = { 8, 8 } }, 1460, NO_CURE },
		{ { "ena", .channels.combined = 8, .max_channels.combined = 8 },
		  9001,
		  "ethtool -L eth0 combined 4; ip link set eth0 mtu 3498" },
		{ { "ena", .channels.combined = 2, .max_channels.combined = 5 },
		  9001,
		  "ip link set eth0 mtu 3498" },
		{ { "ena", .channels.combined = 1, .max_channels.combined = 1 }, 1500, NO_CURE },
		{ { "mlx5_core", .is_on[OFFLOAD_LRO] = true }, 9000, "ethtool -K eth0 lro off" },
		{ { "mlx5_core", .is_on[OFFLOAD_GRO_HW] = true },
		  1500,
		  "ethtool -K eth0 rx-gro-hw off" },
		{ { "hv_netvsc", .is_on[OFFLOAD_LRO] = true }, 1500, "ethtool -K eth0 lro off" },
		{ { "hv_netvsc", .is_on[OFFLOAD_LRO] = true, .is_fixed[OFFLOAD_LRO] = true },
		  1500,
		  NO_CURE },
		{ { "virtio_net", .is_on[OFFLOAD_GRO_HW] = true }, 1500, "" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		AUTO_TEXT struct text cure = { 0 };
		const bool has_cure = quirks_add_cure(&cure, &ETH0(rows[i].mtu), &rows[i].driver);

		CHECK_STR(has_cure ? cure.at ?: "" : "none", rows[i].cure ?: "none");
	}
}

TEST(most_cards_send_a_redirected_frame_only_with_a_program)
{
	static const struct {
		struct driver driver;
		enum sending sending;
	} rows[] = {
		{ { "ixgbe" }, SENDS_WITH_PROGRAM },
		{ { "ena" }, SENDS_WITH_PROGRAM },
		{ { "mlx5_core" }, SENDS_ALWAYS },
		{ { "gve" }, SENDS_NEVER },
		{ { "unheard_of" }, SENDS_PERHAPS },
		{ { "e1000e", .lists_xdp_features = true }, SENDS_NEVER },
		{ { "ice", .lists_xdp_features = true, XDP_CAN_RUN }, SENDS_WITH_PROGRAM },
		{ { "ice", .lists_xdp_features = true, XDP_CAN_RUN | XDP_CAN_SEND }, SENDS_ALWAYS },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++)
		CHECK_EQ(quirks_sending(&ETH0(1500), &rows[i].driver), rows[i].sending);
}

static void keep_warning(void *text, const char *warning)
{
	text_printf(text, "%s\n", warning);
}

/* Under hv_netvsc eth0 is the function's master, with no kind, and lends it its program. */
TEST(a_virtual_function_answers_to_its_cards_name)
{
	static const char *const policies[] = {
		"table netdev t { chain c { type filter hook ingress device eth0 priority 0; drop; }; }",
		("table inet t { chain c { type filter hook input priority 0;\n"
		 "iifname eth0 drop; iifname \"en*\" accept; }; }"),
		"iifname eth0 drop",
	};

	for (size_t i = 0; i < ARRAY_SIZE(policies); i++) {
		struct link all[] = { ETH0(1500), { .name = "enP1s1", .ifindex = 3, .master = 2 } };
		const struct links links = { .all = { all, ARRAY_SIZE(all) } };
		AUTO_COMPILED struct compiled policy = compile_rules(policies[i]);
		AUTO_TEXT struct text said = { 0 };
		struct diag diag = { .warn = keep_warning, .warn_context = &said };

		all[0].filter = FILTER_NATIVE;
		CHECK_EQ(coverage_check(&policy.image, &links, &diag), 0);
		CHECK_EQ(link_filter_of(&links, &all[1]), FILTER_NATIVE);
		CHECK_EQ(naming_of(&policy.image, &links, &all[1]).entry,
			 image_interface_entry(&policy.image, "eth0"));

		all[0].filter = FILTER_NONE;
		all[1].filter = FILTER_NATIVE;
		coverage_warn(&policy.image, &links, &diag);
		CHECK_CONTAINS(said.at ?: "", "attach to eth0 too");
	}
}

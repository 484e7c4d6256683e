/* Compares xdpcls with real iptables, on packets generated from a dump's rules. iptables runs in a
 * new network namespace in which every address is local. No packet is answered, so none is ever
 * ESTABLISHED. */
#pragma once

#include "compiler/base/text.h"
#include "loader/xdpcls.h"

/* iptables takes neither the old place of "!", nor what people leave around a dump or hide in it.
 */
#define IPTABLES_TIDY                                                                              \
	"sed -E 's/\\s+$//; /^([-:*]|\\[[0-9]|COMMIT)/!d; s/ (--?[a-z-]+) ! ([^-])/ ! \\1 \\2/g; " \
	"s/XX(:XX){5}/02:00:00:00:00:09/; s/<private_ip>/192.0.2.7/'"

enum firewall_kind {
	IPTABLES_NFT,
	IPTABLES_LEGACY,
	NFTABLES, /* the file is a ruleset of family ip or ip6 */
};

struct iptables_trial {
	const char *path;
	const char *table;		 /* the only one that iptables gets, or NULL for all */
	struct xdpcls_compile_opts opts; /* ipset gets its ipset files too */
	enum firewall_kind kind;
	size_t packets;	    /* up to 65535 */
	bool at_prerouting; /* judge there, with fragments too, and not at the input hook */
	bool converts;	    /* the printed policy must pass "nft -c", and give the same verdicts */
};

/* Packets that the stack drops even with no rules, such as martians, are not counted. With a
 * prefilter, DHCP counts as accepted, since DHCP programs read from packet sockets. */
struct iptables_tally {
	size_t both_accept, both_drop, only_iptables_drops, only_xdpcls_drops;
	struct text wrong_drop, wrong_accept; /* the first packet of each kind, for a message */
};

bool shell_run(const char *format, ...) PRINTF_LIKE(1);
void file_save(const char *path, const char *text);
bool iptables_has_legacy(void);

/* Call it first. Gives the process its own /run, or skips the test without root or the tools. */
void iptables_prepare(void);
/* Fails the test if either side refuses the rules. */
struct iptables_tally iptables_compare(const struct iptables_trial *trial);
/* Fails the test unless the two agreed on every packet. */
void iptables_expect_equal(const struct iptables_tally *tally, const char *rules);

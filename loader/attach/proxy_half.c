/* XDP marks an ACK whose cookie holds. The host's firewall must still have its say, and it knows a
 * new connection by its SYN. So the ACK is made a SYN before tracking sees it, and an ACK again
 * after the firewall's last chain, where the proxy takes it. Tracking never confirms its entry.
 *
 * That needs no sysctl: an ACK with no entry would be new or invalid by nf_conntrack_tcp_loose. A
 * forged mark gains nothing, since the proxy checks the cookie again. */
#include "loader/attach/proxy_half.h"

#include <netinet/tcp.h>
#include <stdio.h>

#include "loader/sys/system.h"
#include "maps/synproxy.h"

/* After the raw chains, where a firewall with a proxy of its own exempts SYNs from tracking. */
#define BEFORE_TRACKING (-201)

/* "tcp flags set" would write the header's length too, which recent kernels refuse. A raw write
 * leaves the checksum as it is, so the urgent pointer gains what the flags lose. */
#define SET_FLAGS_AND_MARK "@th,104,8 set %u @th,144,16 set %u"
#define MARK_OF_SYN (SYNPROXY_PROVEN_MARK + TH_ACK - TH_SYN)

/* The proxy shifts the echoed timestamp of its own ACK as if the client had sent it. A recent Linux
 * listener refuses that ACK, and one that speaks first is a second late. No other segment of a
 * proxied connection comes from its client's side over lo. 0x40 is IPS_SEQ_ADJUST. */
#define MEND_OWN_ACK \
	"iif lo tcp flags == ack ct direction original ct status & 0x40 != 0 reset tcp option timestamp\n"

void proxy_half_print(struct text *chains)
{
	static const struct {
		const char *name, *more;
	} hooks[] = { { "input", MEND_OWN_ACK }, { "forward", "" } };

	text_printf(chains,
		    "chain synproxy_prerouting {\n"
		    "type filter hook prerouting priority %d\n"
		    "tcp urgptr %u tcp flags == ack " SET_FLAGS_AND_MARK "\n"
		    "}\n",
		    BEFORE_TRACKING, SYNPROXY_PROVEN_MARK, TH_SYN, MARK_OF_SYN);
	/* The cookie is for the address and the port before any DNAT. */
	text_printf(
		chains,
		"chain synproxy_proven {\n"
		"ct status dnat meta nfproto ipv4 ip daddr set ct original ip daddr\n"
		"ct status dnat meta nfproto ipv6 ip6 daddr set ct original ip6 daddr\n"
		"ct status dnat meta l4proto tcp tcp dport set ct original proto-dst\n" SET_FLAGS_AND_MARK
		" synproxy\n"
		"}\n",
		TH_ACK, SYNPROXY_PROVEN_MARK);
	for (size_t i = 0; i < ARRAY_SIZE(hooks); i++)
		text_printf(chains,
			    "chain synproxy_%s {\n"
			    "type filter hook %s priority %d\n"
			    "tcp urgptr %u tcp flags == syn goto synproxy_proven\n"
			    "%s}\n",
			    hooks[i].name, hooks[i].name, SYNPROXY_CHAIN_PRIORITY, MARK_OF_SYN,
			    hooks[i].more);
}

static bool sysctl_is_off(const char *name)
{
	FILE *file = fopen(path_of("/proc/sys/net/ipv4/%s", name).text, "re");
	const bool is_off = file && fgetc(file) == '0';

	if (file)
		fclose(file);
	return is_off;
}

void proxy_half_warn_of_sysctls(const struct image *image, struct diag *diag)
{
	static const struct {
		enum image_flag flag;
		const char *option, *sysctl;
	} needs[] = {
		{ IMAGE_OFFERS_TIMESTAMP, "timestamp", "tcp_timestamps" },
		{ IMAGE_OFFERS_WSCALE, "wscale", "tcp_window_scaling" },
		{ IMAGE_OFFERS_SACK, "sack-perm", "tcp_sack" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(needs); i++)
		if (image->summary->flags & needs[i].flag && sysctl_is_off(needs[i].sysctl))
			diag_warn(
				diag, NULL,
				"synproxy promises clients '%s', which this host's listeners do not use, so connections may stall" HELP
				"run 'sysctl -w net.ipv4.%s=1', or leave '%s' out",
				needs[i].option, needs[i].sysctl, needs[i].option);
}

bool proxy_half_was_used(void)
{
	FILE *file = fopen("/proc/thread-self/net/stat/synproxy", "re");
	bool was_used = false;
	char line[128], valid[16];

	if (!file)
		return false;
	/* A heading, then a line for each CPU. The fourth column counts good cookies. */
	for (bool is_heading = true; fgets(line, sizeof(line), file); is_heading = false)
		was_used |= !is_heading && sscanf(line, "%*s %*s %*s %15s", valid) == 1 &&
			    valid[strspn(valid, "0")];
	fclose(file);
	return was_used;
}

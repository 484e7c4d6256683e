#include "tests/support/netns/iptables_rig.h"

#include <linux/if_packet.h>
#include <net/if.h>
#include <sched.h>
#include <stdarg.h>
#include <sys/socket.h>

#include "compiler/formats/read.h"
#include "tests/support/frames/probes.h"
#include "tests/support/harness/harness.h"
#include "tests/support/netns/wire.h"

#define INLETS_MAX 256
#define CONVERTED_PATH "/run/converted.nft"

struct inlet {
	const char *name;
	int far_index;
};

struct bench {
	const struct iptables_trial *trial;
	bool ipv6;
	struct probe_frame *probes;
	struct inlet inlets[INLETS_MAX];
	size_t n_inlets;
};

bool shell_run(const char *format, ...)
{
	AUTO_FREE char *command = NULL;
	va_list arguments;

	va_start(arguments, format);
	CHECK(vasprintf(&command, format, arguments) > 0);
	va_end(arguments);
	fflush(stdout);
	return system(command) == 0; /* NOLINT(cert-env33-c): the commands are ours */
}

void file_save(const char *path, const char *text)
{
	AUTO_FCLOSE FILE *file = fopen(path, "w");

	CHECK(file && fputs(text, file) >= 0);
}

bool iptables_has_legacy(void)
{
	return shell_run("unshare --net sh -ec 'for table in raw mangle nat filter; do"
			 " iptables-legacy -t $table -S; ip6tables-legacy -t $table -S; done'"
			 " >/dev/null 2>&1");
}

static struct inlet *inlet_of(struct bench *bench, const struct probe_frame *probe)
{
	for (size_t i = 0; i < bench->n_inlets; i++)
		if (!strcmp(bench->inlets[i].name, probe->iif))
			return &bench->inlets[i];
	CHECK(bench->n_inlets < INLETS_MAX);
	bench->inlets[bench->n_inlets].name = probe->iif;
	return &bench->inlets[bench->n_inlets++];
}

static void draw(struct bench *bench)
{
	const struct iptables_trial *trial = bench->trial;
	const struct read_options options = { .format = trial->opts.format,
					      .ipset_files = trial->opts.ipset_files,
					      .n_ipset_files = trial->opts.n_ipset_files };
	AUTO_SOURCE struct source source = { 0 };
	AUTO_POLICY struct policy policy = { 0 };
	struct diag diag = { 0 };

	if (source_load(&source, trial->path, &diag) ||
	    policy_read(&policy, &source, &options, &diag))
		FAIL("%s", diag.text);
	bench->ipv6 = policy.tables.at->family == TABLE_IP6;
	probes_draw(&policy, trial->at_prerouting ? HOOK_PREROUTING : HOOK_INPUT,
		    (trial->at_prerouting ? PROBE_FRAGMENTS : 0) |
			    (trial->opts.prefilter ? PROBE_AH : 0),
		    bench->probes, trial->packets);
	for (size_t i = 0; i < trial->packets; i++)
		inlet_of(bench, &bench->probes[i]);
}

static void make_namespace(struct bench *bench)
{
	AUTO_TEXT struct text links = { 0 };
	char far[IF_NAMESIZE];

	CHECK_EQ(unshare(CLONE_NEWNET), 0);
	for (size_t i = 0; i < bench->n_inlets; i++)
		text_printf(&links,
			    "link add name %s address " PROBE_ADDRESS
			    " up type veth peer name far-%zu\n"
			    "link set far-%zu up\n",
			    bench->inlets[i].name, i, i);
	CHECK(shell_run(
		"set -e; cd /proc/sys/net; echo 1 >ipv4/conf/all/accept_local\n"
		"echo 0 | tee ipv4/conf/*/rp_filter >/dev/null\n"
		"[ ! -e netfilter/nf_conntrack_checksum ] || echo 0 >netfilter/nf_conntrack_checksum\n"
		"echo 1 >ipv6/conf/default/addr_gen_mode\n"
		"ip -batch - <<'END'\nlink set lo up\n%s"
		"route add local %s dev lo table local\nEND\n",
		links.at, bench->ipv6 ? "::/0" : "0.0.0.0/0"));
	for (size_t i = 0; i < bench->n_inlets; i++) {
		snprintf(far, sizeof(far), "far-%u", (uint8_t)i);
		bench->inlets[i].far_index = (int)if_nametoindex(far);
	}
}

/* A chain after all others notes the number of each packet that is still alive. A veth hands a
 * frame to the stack before the sender's call returns. */
static void send_probes(struct bench *bench, bool *alive)
{
	const char *number = bench->ipv6 ? "@nh,16,16" : "@nh,32,16";
	AUTO_CLOSE int fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
	AUTO_TEXT struct text said = { 0 };

	CHECK(shell_run(
		"nft 'table inet observer; delete table inet observer; table inet observer {"
		" set seen { typeof %s; size 65536; flags dynamic; }; chain last {"
		" type filter hook %s priority 1000000; policy drop;"
		" iif != lo ether daddr " PROBE_ADDRESS " add @seen { %s }; }; }'",
		number, bench->trial->at_prerouting ? "prerouting" : "input", number));
	for (size_t i = 0; i < bench->trial->packets; i++) {
		const struct probe_frame *probe = &bench->probes[i];
		const struct sockaddr_ll to = { AF_PACKET,
						.sll_ifindex = inlet_of(bench, probe)->far_index };

		CHECK_EQ(sendto(fd, probe->bytes, probe->length, 0, (const struct sockaddr *)&to,
				sizeof(to)),
			 probe->length);
	}
	CHECK(wire_nft("list set inet observer seen", &said));
	for (const char *at = strstr(said.at, "elements"); at && (at = strstr(at + 1, "0x"));) {
		const size_t index = strtoul(at, NULL, 16);

		CHECK(index < bench->trial->packets);
		alive[index] = true;
	}
}

static void load_iptables(const struct bench *bench)
{
	const struct iptables_trial *trial = bench->trial;

	for (size_t i = 0; i < trial->opts.n_ipset_files; i++)
		if (!shell_run("ipset restore -exist <'%s'", trial->opts.ipset_files[i]))
			FAIL("ipset refuses %s", trial->opts.ipset_files[i]);
	if (!shell_run(IPTABLES_TIDY " '%s' | ip%stables-%s-restore %s%s", trial->path,
		       bench->ipv6 ? "6" : "", trial->kind == IPTABLES_LEGACY ? "legacy" : "nft",
		       trial->table ? "--table " : "", trial->table ?: ""))
		FAIL("iptables refuses %s", trial->path);
}

static void describe(struct text *out, const struct probe_frame *probe, uint32_t rule)
{
	if (out->length)
		return;
	text_printf(out, "rule %u, on %s:", rule, probe->iif);
	for (size_t i = 0; i < MIN(probe->length, 96); i++)
		text_printf(out, "%s%02x", i % 2 ? "" : " ", probe->bytes[i]);
}

static void count(struct iptables_tally *tally, const struct probe_frame *probe, bool accepted,
		  struct xdpcls_decision decision)
{
	if (accepted == (decision.verdict != XDPCLS_DROP)) {
		++*(accepted ? &tally->both_accept : &tally->both_drop);
		return;
	}
	++*(accepted ? &tally->only_xdpcls_drops : &tally->only_iptables_drops);
	describe(accepted ? &tally->wrong_drop : &tally->wrong_accept, probe, decision.rule);
}

static void classify(struct bench *bench, const struct xdpcls_image *image,
		     struct xdpcls_decision *decisions, struct xdpcls_diag *diag)
{
	for (struct inlet *inlet = bench->inlets; inlet < bench->inlets + bench->n_inlets;
	     inlet++) {
		const struct xdpcls_classifier_opts how = { sizeof(how), inlet->name, true };
		struct xdpcls_classifier *classifier;

		CHECK_EQ(xdpcls_classifier_open(&classifier, image, &how, diag), 0);
		for (size_t i = 0; i < bench->trial->packets; i++) {
			const struct probe_frame *probe = &bench->probes[i];

			if (!strcmp(probe->iif, inlet->name))
				CHECK_EQ(xdpcls_classify(classifier, probe->bytes, probe->length,
							 &decisions[i], diag),
					 0);
		}
		xdpcls_classifier_close(classifier);
	}
}

static void check_converted(struct bench *bench, const struct xdpcls_image *image,
			    const struct xdpcls_decision *wanted, struct xdpcls_diag *diag)
{
	AUTO_FREE struct xdpcls_decision *got = calloc(bench->trial->packets, sizeof(*got));
	AUTO_FCLOSE FILE *file = fopen(CONVERTED_PATH, "w");
	struct xdpcls_image *again;
	size_t length;
	const char *text = xdpcls_image_text(image, &length);

	CHECK(got && file && fwrite(text, 1, length, file) == length && !fflush(file));
	if (!shell_run("unshare --net nft -c -f " CONVERTED_PATH))
		FAIL("nft refuses\n%.*s", (int)length, text);
	if (xdpcls_compile_file(&again, CONVERTED_PATH, NULL, diag))
		FAIL("%.*s\n%s", (int)length, text, xdpcls_diag_text(diag));
	classify(bench, again, got, diag);
	for (size_t i = 0; i < bench->trial->packets; i++)
		if (got[i].verdict != wanted[i].verdict)
			FAIL("%.*s\nrule %u of this text decides otherwise than rule %u of the dump",
			     (int)length, text, got[i].rule, wanted[i].rule);
	xdpcls_image_free(again);
}

static struct iptables_tally judge(struct bench *bench, const bool *arrives, const bool *accepted)
{
	const struct iptables_trial *trial = bench->trial;
	AUTO_FREE struct xdpcls_decision *decisions = calloc(trial->packets, sizeof(*decisions));
	struct xdpcls_diag *diag = xdpcls_diag_new(NULL, NULL);
	struct xdpcls_compile_opts opts = trial->opts;
	struct iptables_tally tally = { 0 };
	struct xdpcls_image *image;

	CHECK(decisions);
	opts.size = sizeof(opts);
	if (xdpcls_compile_file(&image, trial->path, &opts, diag))
		FAIL("%s", xdpcls_diag_text(diag));
	classify(bench, image, decisions, diag);
	if (trial->converts)
		check_converted(bench, image, decisions, diag);
	for (size_t i = 0; i < trial->packets; i++)
		if (arrives[i])
			count(&tally, &bench->probes[i], accepted[i], decisions[i]);
	xdpcls_image_free(image);
	xdpcls_diag_free(diag);
	return tally;
}

void iptables_prepare(void)
{
	wire_prepare();
	if (!shell_run("{ command -v iptables-nft-restore && command -v ipset; } >/dev/null"))
		SKIP("needs iptables and ipset");
}

struct iptables_tally iptables_compare(const struct iptables_trial *trial)
{
	AUTO_FREE struct probe_frame *probes = calloc(trial->packets, sizeof(*probes));
	AUTO_FREE bool *arrives = calloc(trial->packets, sizeof(bool));
	AUTO_FREE bool *accepted = calloc(trial->packets, sizeof(bool));
	struct bench bench = { trial, .probes = probes };

	CHECK(probes && arrives && accepted);
	draw(&bench);
	make_namespace(&bench);
	send_probes(&bench, arrives);
	if (trial->kind != NFTABLES)
		load_iptables(&bench);
	else if (!shell_run("nft -f '%s'", trial->path))
		FAIL("nft refuses %s", trial->path);
	send_probes(&bench, accepted);
	for (size_t i = 0; trial->opts.prefilter && i < trial->packets; i++)
		accepted[i] |= probes[i].is_dhcp;
	return judge(&bench, arrives, accepted);
}

void iptables_expect_equal(const struct iptables_tally *tally, const char *rules)
{
	if (tally->only_xdpcls_drops)
		FAIL("%s\nonly xdpcls drops, by %s", rules, tally->wrong_drop.at);
	if (tally->only_iptables_drops)
		FAIL("%s\nonly xdpcls accepts, by %s", rules, tally->wrong_accept.at);
}
